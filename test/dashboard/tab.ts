import { afterAll, afterEach, beforeAll, expect } from "vitest";
import { launchBrowser } from "../harness/browser.ts";

/** One signed-in tab for a whole test file. A script error or a breach of the content policy fails the test. */
export function useTab(stackOf) {
  const faults = [];
  let browser;
  const tab = {
    faults,
    open: (path) => tab.page.goto(new URL(path, stackOf().dashboard).href),
    row: (text) => tab.page.getByRole("row").filter({ hasText: text }),
    press: (name, within = tab.page) => within.getByRole("button", { name, exact: true }).click(),
    see: (text, within = tab.page) => within.getByText(text).first().waitFor(),
    /** Fills in the open dialog, by label, and presses its button. */
    async submit(verb, entries = {}) {
      const dialog = tab.page.getByRole("dialog");
      for (const [label, value] of Object.entries(entries)) {
        const field = dialog.getByLabel(label, { exact: true });
        if (typeof value === "boolean") await field.setChecked(value);
        else if (value.label) await field.selectOption(value);
        else await field.fill(value);
      }
      await tab.press(verb, dialog);
    },
    /** The same, and waits for it to be accepted. */
    async save(verb, entries) {
      await tab.submit(verb, entries);
      await tab.page.locator("body:not(:has(dialog)), dialog [role=alert]").waitFor();
      expect(await tab.page.locator("dialog [role=alert]").allTextContents()).toEqual([]);
    },
  };
  beforeAll(async () => {
    browser = await launchBrowser();
    const context = await browser.newContext({ permissions: ["clipboard-read", "clipboard-write"] });
    tab.page = await context.newPage();
    tab.page.on("pageerror", (error) => faults.push(error.message));
    tab.page.on(
      "console",
      (line) => /Content Security Policy|Trusted/.test(line.text()) && faults.push(line.text()),
    );
    await tab.page.goto(stackOf().dashboard);
    await tab.page.getByRole("heading", { name: "Overview" }).waitFor();
  });
  afterEach(() => expect(faults.splice(0)).toEqual([]));
  afterAll(() => browser?.close());
  return tab;
}

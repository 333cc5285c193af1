import { text } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { done } from "../api/calls.ts";
import { sendMany } from "../events/calls.ts";
import { noBrowser } from "../harness/browser.ts";
import { request, startService } from "../harness/http.ts";
import { startCulvert } from "../harness/process.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { useTab } from "./tab.ts";

const markup = `<img src=x onerror="window.ran=1"><script>window.ran=1</script>`;

describe.skipIf(noBrowser)("the dashboard's traffic pages", () => {
  let stack, service, agent;
  const seen = [];
  beforeAll(async () => {
    stack = await startStack({ relays: 2 });
    service = await startService(async (incoming, response) => {
      const { method, url, headers } = incoming;
      seen.push({ method, url, headers, body: await text(incoming) });
      if (url.startsWith("/markup"))
        return response.writeHead(200, { "content-type": "text/html", "x-note": markup }).end(markup);
      response
        .writeHead(url === "/broken" ? 500 : 200, { "content-encoding": "gzip" })
        .end(gzipSync('{"packed":true}'));
    });
  });
  afterAll(() => Promise.all([agent?.stop("SIGKILL"), stack?.stop(), service?.close()]));
  const tab = useTab(() => stack);
  const send = (target, options) => request(stack.url("shop", target), options);
  const listed = () => tab.page.locator(".requests bdi").allTextContents();
  const detail = () => tab.page.getByRole("region", { name: "Selected request" });
  const pick = async (target) => {
    await tab.page.getByRole("link", { name: target }).first().click();
    await tab.see(target, detail());
  };

  test("the link from culvert dev signs in, and leaves the key nowhere", async () => {
    expect(tab.page.url()).toBe(stack.dashboard.split("#")[0]);
    expect(await tab.page.evaluate(() => JSON.stringify([localStorage, document.cookie]))).not.toContain(
      stack.apiKey,
    );
    expect(await tab.page.context().cookies()).toMatchObject([{ httpOnly: true, sameSite: "Strict" }]);
  });

  test("the empty state gives a command that starts the first tunnel", async () => {
    await tab.see("Start your first tunnel");
    const command = await tab.page.locator(".snippet code").textContent();
    await tab.page.getByRole("link", { name: "Endpoints" }).click();
    await tab.see("Start your first tunnel");
    const [, ...args] = command.replace("http 3000", `http ${service.port}`).split(" ");
    agent = startCulvert([...args, "--domain", "shop.localhost"]);
    await agent.waitFor(/serving/);
    await tab.see(stack.relays[0].nodeId, tab.row("shop"));
  });

  test("the inspector lists requests as they come, and filters them", async () => {
    await tab.page.getByRole("link", { name: "Inspector" }).click();
    await tab.see("Waiting for requests");
    await send("/broken");
    await expect.poll(listed).toEqual(["/broken"]);
    const headers = { authorization: "Bearer hidden-token", "content-type": "application/json" };
    await send("/orders", { method: "POST", headers, body: '{"item":"teapot"}' });
    await expect.poll(listed).toEqual(["/orders", "/broken"]);
    await tab.page.getByLabel("Status").selectOption("5xx");
    await expect.poll(listed).toEqual(["/broken"]);
    await tab.page.getByRole("heading", { name: "Inspector" }).click();
    await tab.page.keyboard.type("/TEAPOT");
    await tab.see("No request matches");
    await tab.page.getByLabel("Status").selectOption("");
    await expect.poll(listed).toEqual(["/orders"]);
    await tab.page.getByLabel("Search").fill("");
    await expect.poll(listed).toHaveLength(2);
  });

  test("the arrow keys move through the list", async () => {
    await pick("/orders");
    await tab.page.keyboard.press("ArrowDown");
    await tab.see("/broken", detail());
  });

  test("a request is shown masked and decoded, and is copied as curl", async () => {
    await pick("/orders");
    await tab.see('"item": "teapot"', detail());
    await tab.see("Bearer [masked]", detail());
    await tab.press("Response");
    await tab.see('"packed": true', detail());
    await tab.press("Timing");
    await tab.see("Waiting for a response", detail());
    await tab.press("Copy as curl");
    await expect
      .poll(() => tab.page.evaluate(() => navigator.clipboard.readText()))
      .toMatch(/^curl .*\/orders.*teapot/s);
  });

  test("a replay reaches the service as it was, or as edited", async () => {
    const first = seen.at(-1);
    const shown = tab.page.url();
    await tab.press("Replay");
    await tab.page.waitForURL((url) => url.href !== shown);
    expect(seen.at(-1)).not.toBe(first);
    expect(seen.at(-1)).toMatchObject({
      body: first.body,
      headers: { authorization: "Bearer hidden-token" },
    });
    await tab.press("Edit and replay");
    await tab.submit("Send", { Headers: "no colon" });
    await tab.see("write each line as Name: value");
    await tab.save("Send", {
      Method: "PUT",
      "Path and query": "/orders/2",
      Headers: "Authorization: Bearer [masked]\nX-Try: 2",
      Body: "edited",
    });
    expect(seen.at(-1)).toMatchObject({
      method: "PUT",
      url: "/orders/2",
      body: "edited",
      headers: { authorization: "Bearer hidden-token", "x-try": "2" },
    });
    await tab.see("/orders/2", detail());
  });

  test("markup in a path, a header or a body stays text", async () => {
    const path = `/markup?q=${encodeURIComponent(markup)}`;
    await send("/", {
      path,
      method: "POST",
      headers: { "content-type": "text/html", "x-note": markup },
      body: markup,
    });
    await pick("/markup");
    for (const [part, copies] of [
      ["Request", 3],
      ["Response", 2],
    ]) {
      await tab.press(part);
      await expect.poll(() => detail().getByText(markup, { exact: true }).count()).toBe(copies);
      expect(await tab.page.locator("#app :is(img, script, iframe, [onload])").count()).toBe(0);
    }
    // The runtime refuses a bare < in a client's path, but an edited replay can have one.
    const target = "/markup<img/src=x/onerror=window.ran=1>";
    await tab.press("Edit and replay");
    await tab.save("Send", { "Path and query": target });
    await tab.see(target, detail());
    await expect.poll(listed).toContain(target);
    expect(await tab.page.locator("#app img").count()).toBe(0);
    expect(await tab.page.evaluate("window.ran")).toBeUndefined();
  });

  test("the page could not turn text into markup if it tried", async () => {
    await expect(
      tab.page.evaluate(() => document.body.insertAdjacentHTML("beforeend", "<b></b>")),
    ).rejects.toThrow(/TrustedHTML/);
    await until(() => tab.faults.splice(0).length > 0);
  });

  test("the list has pages, can be cleared, and capture can be stopped", async () => {
    const before = (await listed()).length;
    await sendMany(stack, "shop", 50);
    await expect
      .poll(async () => (await listed()).filter((target) => /^\/\d+$/.test(target)))
      .toHaveLength(50);
    await tab.press("Older");
    await expect.poll(listed).toHaveLength(before);
    await tab.press("Clear");
    await tab.save("Clear");
    await tab.see("Waiting for requests");
    await tab.press("Stop capturing");
    await tab.see("Capture is off for this endpoint");
    expect((await done(stack, "GET", "/inspector/shop")).enabled).toBe(false);
  });

  test("the overview counts the traffic, and its charts are read by keyboard", async () => {
    await until(async () => (await done(stack, "GET", "/traffic_stats")).total.requests >= 53);
    const { total } = await done(stack, "GET", "/traffic_stats");
    await tab.open("/");
    await expect.poll(() => tab.page.locator(".tile strong").first().textContent()).toBe(`${total.requests}`);
    const chart = tab.page.getByRole("slider", { name: "Request rate" });
    await chart.press("Home");
    await expect.poll(() => chart.getAttribute("aria-valuenow")).toBe("0");
    expect(await chart.getAttribute("aria-valuetext")).toMatch(/Requests 0\/s$/);
  });

  test("an edge out of reach is said, over the last data, until it is back", async () => {
    await tab.open("/relays");
    await tab.see("Healthy", tab.row(stack.relays[0].nodeId));
    await tab.page.context().setOffline(true);
    await tab.see("The edge cannot be reached");
    expect(await tab.row("Healthy").count()).toBe(2);
    await tab.page.context().setOffline(false);
    await tab.page.getByRole("alert").waitFor({ state: "detached" });
  });

  test("a relay that dies is no longer shown as healthy", async () => {
    process.kill(stack.relays[1].pid, "SIGKILL");
    await expect.poll(() => tab.row("Healthy").count()).toBe(1);
  });

  test("a tunnel can be restarted and stopped", async () => {
    const sessions = async () => (await done(stack, "GET", "/tunnel_sessions")).tunnel_sessions;
    const [{ id }] = await sessions();
    await tab.open("/endpoints?name=shop");
    await tab.press("Restart");
    await until(async () => {
      const now = await sessions();
      return now.length === 1 && now[0].id !== id;
    });
    await tab.page.reload();
    await tab.press("Stop");
    await tab.save("Stop");
    expect(await agent.exited).toBe(0);
    await tab.see("No agent is serving this endpoint");
  });
});

import { describe, expect, onTestFinished, test } from "vitest";
import { apiShapes } from "../../worker/resources/kinds/configured-modules.ts";
import { create, createIpPolicy, done } from "../api/calls.ts";
import { startHook } from "../events/stand-ins.ts";
import { noBrowser } from "../harness/browser.ts";
import { makeAuthority } from "../harness/certificates.ts";
import { until } from "../harness/wait.ts";
import { useSites } from "../oauth/sites.ts";
import { useTab } from "./tab.ts";

describe.skipIf(noBrowser)("the dashboard's management pages", () => {
  const sites = useSites();
  const tab = useTab(() => sites.stack);
  const newest = async (path) =>
    Object.values(await done(sites.stack, "GET", `/${path}`)).find(Array.isArray)[0];

  test("a token is shown once, and can be limited and deleted", async () => {
    await tab.open("/tokens");
    await tab.press("New token");
    await tab.submit("Create", { Description: "<b>CI</b>", "May serve": "app" });
    await tab.see("must be * or bind:NAME");
    await tab.submit("Create", { "May serve": "bind:a\n\n bind:b " });
    const token = await tab.page.getByText(/^cvt_\w+$/).textContent();
    await tab.save("Done");
    await tab.see("bind:b", tab.row("<b>CI</b>"));
    expect(await tab.page.content()).not.toContain(token);
    await tab.press("Edit", tab.row("CI</b>"));
    await tab.save("Save", { "May serve": "bind:c" });
    expect(await newest("credentials")).toMatchObject({ description: "<b>CI</b>", acl: ["bind:c"] });
    await tab.press("Delete", tab.row("CI</b>"));
    await tab.save("Delete");
    await tab.row("CI</b>").waitFor({ state: "detached" });
  });

  test("Escape closes a dialog and gives the focus back", async () => {
    await tab.page.getByRole("button", { name: "New SSH key" }).press("Enter");
    await tab.page.getByRole("dialog").waitFor();
    await tab.page.keyboard.press("Escape");
    await tab.page.locator("button:focus", { hasText: "New SSH key" }).waitFor();
  });

  test("a long list has pages, and leaves one that has emptied", async () => {
    await create(sites.stack, "ip_policies", { description: "oldest" });
    await Promise.all(Array.from({ length: 20 }, () => create(sites.stack, "ip_policies")));
    await tab.open("/policies");
    await tab.press("Older");
    await tab.press("Delete", tab.row("oldest"));
    await tab.save("Delete");
    await expect.poll(() => tab.row("Unnamed").count()).toBe(20);
  });

  test("an IP policy, a configuration and a domain, all made here, guard an endpoint", async () => {
    const site = await sites.open({}, { endpoint: "guarded" });
    await tab.press("New IP policy");
    await tab.save("Create", { Description: "Office" });
    await tab.open("/policies");
    await tab.press("New rule");
    await tab.save("Create", { "IP policy": { label: "Office" }, "Address range": "192.0.2.0/24" });
    await tab.press("New restriction");
    await tab.save("Create", { "Applies to": { label: "All agents" }, Office: true });
    await tab.see("Not enforced", tab.row("All agents"));
    await tab.press("New configuration");
    await tab.submit("Create", { Description: "Staff", Type: { label: "HTTP" } });
    await tab.submit("Next", { Module: { label: "IP policy" } });
    await tab.save("Save", { Office: true });
    await tab.open("/domains");
    await tab.press("New domain");
    await tab.save("Create", { Domain: "guarded", "Configuration for HTTP": { label: "Staff" } });
    await until(async () => (await sites.visitor().get(site.url())).status === 403);
    await tab.press("Edit", tab.row("guarded"));
    await tab.save("Save", { "Configuration for HTTP": { label: "None" } });
    await until(async () => (await sites.visitor().get(site.url())).status === 200);
    await tab.press("New address");
    await tab.save("Create");
    await tab.see((await newest("reserved_addrs")).addr);
  });

  test("saving a module's form unchanged loses none of its options", async () => {
    const session = {
      options_passthrough: true,
      cookie_prefix: "p",
      inactivity_timeout: 600,
      maximum_duration: 900,
      auth_check_interval: 300,
    };
    const app = {
      client_id: "id",
      client_secret: "s",
      scopes: ["email"],
      email_addresses: ["a@example.com"],
      email_domains: ["example.com"],
      user_ids: ["1"],
    };
    const headers = { add: { "x-a": "b: c" }, remove: ["x-d"] };
    const groups = [
      {
        ip_policy: { ip_policy_ids: [await createIpPolicy(sites.stack, {})] },
        oauth: { ...session, provider: { github: { ...app, organizations: ["org"], teams: ["org/team"] } } },
        circuit_breaker: {
          tripped_duration: 5,
          rolling_window: 20,
          num_buckets: 4,
          volume_threshold: 9,
          error_threshold_percentage: 0.25,
        },
        request_headers: headers,
        response_headers: headers,
        compression: { enabled: false },
        mutual_tls: { client_cas: makeAuthority().cert },
        tls_termination: { min_version: "1.3" },
      },
      { oidc: { ...session, ...app, issuer: "https://id.example.com" } },
      {
        basic_auth: { realm: "r", allow_options: true },
        webhook_verification: { provider: "stripe", secret: "s" },
      },
    ];
    const moduleForms = apiShapes.flatMap(({ name, form }) => (form ? { name, title: form.title } : []));
    expect(groups.flatMap(Object.keys).sort()).toEqual(moduleForms.map(({ name }) => name).sort());
    const secrets = {
      oauth: { "Client secret": "s" },
      oidc: { "Client secret": "s" },
      webhook_verification: { Secret: "s" },
    };
    for (const modules of groups) {
      const before = await create(sites.stack, "endpoint_configurations", { type: "https", ...modules });
      await tab.open("/policies");
      for (const { name, title } of moduleForms.filter((form) => modules[form.name])) {
        await tab.row(before.id).getByRole("button", { name: title }).click();
        await tab.save("Save", secrets[name]);
      }
      expect(await done(sites.stack, "GET", `/endpoint_configurations/${before.id}`)).toEqual(before);
    }
    await tab.press("Basic auth");
    await tab.save("Save", { State: { label: "Removed" } });
    expect((await newest("endpoint_configurations")).basic_auth).toBeNull();
  });

  test("a destination and a subscription made here deliver, and a failure is shown", async () => {
    const hook = await startHook();
    onTestFinished(() => hook.close());
    await tab.open("/events");
    await tab.press("New destination");
    await tab.save("Create", {
      Description: "Archive",
      URL: hook.url,
      "Signing secret": hook.target.http.secret,
    });
    await tab.press("Send test");
    await tab.see("The test event was delivered");
    await tab.press("New subscription");
    const source = {
      type: "http_request_complete.v0",
      filter: "ev.endpoint == 'x'",
      fields: ["conn.client_ip"],
    };
    await tab.save("Create", {
      Archive: true,
      "ip_policy_created.v0": true,
      [source.type]: true,
      [`Filter for ${source.type}`]: source.filter,
      "conn.client_ip": true,
    });
    const made = await newest("event_subscriptions");
    expect(made.sources).toMatchObject([{ type: "ip_policy_created.v0" }, source]);
    await tab.press("Edit", tab.row(made.id));
    await tab.save("Save");
    expect(await newest("event_subscriptions")).toEqual(made);

    await tab.open("/policies");
    await tab.press("New IP policy");
    await tab.save("Create");
    await until(() =>
      hook.events.some(
        (event) => event.principal?.source === "Dashboard" && event.event_type === "ip_policy_created.v0",
      ),
    );
    hook.down = true;
    await create(sites.stack, "ip_policies");
    await until(
      async () =>
        (await done(sites.stack, "GET", `/event_destinations/${made.destinations[0].id}/delivery`)).failures,
    );
    await tab.open("/events");
    await tab.see(/Failing.*503.*1delivered1queued/s);
  });

  test("a sign-in to an endpoint is listed, and can be revoked", async () => {
    const site = await sites.open({ oauth: { provider: "google" } });
    const visitor = sites.visitor();
    await visitor.visit(site.url());
    await tab.open("/users");
    await tab.press("Revoke", tab.row(visitor.account.email));
    await tab.save("Revoke");
    await tab.see("None in force");
    await tab.press("Remove");
    await tab.save("Remove");
    await tab.see("Nobody has signed in yet");
  });

  test("every page fits a phone, and is reached from its menu", async () => {
    const { page } = tab;
    await page.setViewportSize({ width: 360, height: 740 });
    onTestFinished(() => page.setViewportSize({ width: 1280, height: 720 }));
    for (const name of [
      "Overview",
      "Endpoints",
      "Inspector",
      "Relays",
      "Tokens",
      "Domains",
      "Policies",
      "Users",
      "Events",
    ]) {
      await tab.press("Menu");
      await page.getByRole("link", { name, exact: true }).click();
      await page.locator(`main:not(:has(.loading)) h1:text-is("${name}")`).waitFor();
      expect(await page.evaluate(() => document.documentElement.scrollWidth), name).toBeLessThanOrEqual(360);
    }
  });

  test("the theme follows the system, until it is switched", async () => {
    const isDark = () =>
      tab.page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)[0]) < 128);
    expect(await isDark()).toBe(false);
    await tab.page.emulateMedia({ colorScheme: "dark" });
    expect(await isDark()).toBe(true);
    await tab.press("Switch light and dark");
    await tab.page.reload();
    expect(await isDark()).toBe(false);
  });

  test("signing out, signing in by the form, and losing the key", async () => {
    const { page } = tab;
    await tab.press("Sign out");
    await page.getByLabel("API key").fill("wrong");
    expect(await page.context().cookies()).toEqual([]);
    await page.keyboard.press("Enter");
    await tab.see("Unknown API key");
    const { id, token } = await create(sites.stack, "api_keys");
    await page.getByLabel("API key").fill(token);
    await page.keyboard.press("Enter");
    await page.getByRole("link", { name: "Relays" }).click();
    await done(sites.stack, "DELETE", `/api_keys/${id}`);
    await tab.see("Your sign-in has ended");
  });
});

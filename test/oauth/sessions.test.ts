import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { oauthLimits } from "../../shared/limits/oauth.ts";
import { until } from "../harness/wait.ts";
import { codeOf, identityIn, useSites } from "./sites.ts";
import { ownApp } from "./stand-ins.ts";

const sites = useSites();

async function signedIn(options, profile) {
  const site = await sites.open({ oauth: { provider: "gitlab", ...options } });
  const visitor = sites.visitor(profile);
  const page = await visitor.visit(site.url());
  expect(page.status).toBe(200);
  const ask = () => visitor.get(site.url());
  return { site, visitor, account: visitor.account, page, ask, status: async () => (await ask()).status };
}

async function reopen(site, options) {
  await site.tunnel.close(0);
  return until(() => sites.open({ oauth: { provider: "gitlab", ...options } }, { endpoint: site.endpoint }));
}

test.runIf(process.env.FRONT_DOOR === "relay")(
  "the relay decides each request of a sign-in itself",
  async () => {
    const before = await sites.decided();
    const { status } = await signedIn();
    expect(await status()).toBe(200);
    expect(await sites.decided()).toEqual({ relay: before.relay + 4, edge: before.edge });
  },
);

describe.concurrent("a sign-in", () => {
  test("is listed with its user", async () => {
    const site = await sites.open({ oauth: { provider: "google" } });
    const visitor = sites.visitor();
    const raw = "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0";
    await visitor.visit(site.url(), { headers: { "user-agent": raw } });
    const { user, sessions } = await sites.recordsOf(visitor.account);
    const { name, email } = visitor.account;
    expect(user).toMatchObject({ name, email, identity_provider: { name: "Google" } });
    const browser_session = { ip_address: "127.0.0.1", user_agent: { raw, browser_name: "Firefox" } };
    expect(sessions).toMatchObject([{ public_url: site.url(""), browser_session }]);
  });

  test.each(["sessions", "users"])("in use ends within 5 s of a deletion in /app/%s", async (kind) => {
    const { account, status } = await signedIn();
    const { user, sessions } = await sites.recordsOf(account);
    const path = `/app/${kind}/${(kind === "users" ? user : sessions[0]).id}`;
    expect((await sites.stack.call("DELETE", path)).status).toBe(204);
    const deletedAtMs = Date.now();
    let lastServedAtMs = deletedAtMs;
    await until(async () => {
      const sentAtMs = Date.now();
      if ((await status()) === 302) return true;
      lastServedAtMs = sentAtMs;
    });
    expect(lastServedAtMs - deletedAtMs).toBeLessThan(5000);
    expect((await sites.stack.call("GET", path)).status).toBe(404);
  });

  test("is served from memory: the object that judges sign-ins sees none of its requests", async () => {
    const { account, status } = await signedIn();
    const lastActive = async () => (await sites.recordsOf(account)).sessions[0].last_active;
    const before = await lastActive();
    const endMs = Date.now() + oauthLimits.revocationDelayMs + 500;
    await until(async () => (await status()) === 200 && Date.now() > endMs);
    expect([await lastActive(), account.lookups]).toEqual([before, 1]);
  });

  test("outlives its inactivity timeout while used, and ends once idle", async () => {
    const site = await sites.open({ oauth: { provider: "gitlab", inactivity_timeout: "3s" } });
    // A stall of the machine is idleness too, so a sign-in that ends in one shows nothing.
    const { account, status, statuses, sessions } = await until(
      async () => {
        const [visitor, timesMs, statuses] = [sites.visitor(), [Date.now()], new Set()];
        const status = async () => (await visitor.get(site.url())).status;
        await visitor.visit(site.url());
        timesMs.push(Date.now());
        for (; Date.now() < timesMs[1] + 4000; timesMs.push(Date.now())) statuses.add(await status());
        const { sessions } = await sites.recordsOf(visitor.account);
        timesMs.push(Date.now());
        const stalled = timesMs.slice(1).some((atMs, before) => atMs - timesMs[before] > 1500);
        const ended = statuses.has(302) || sessions.length === 0;
        return !(stalled && ended) && { account: visitor.account, status, statuses, sessions };
      },
      "four seconds of steady use",
      50_000,
    );
    expect([[...statuses], sessions.length]).toEqual([[200], 1]);
    const idleAtMs = Date.now() + 3000;
    await until(async () => Date.now() > idleAtMs && (await sites.recordsOf(account)).sessions.length === 0);
    expect(await status()).toBe(302);
  });

  test("ends at its maximum duration, however busy", async () => {
    const site = await sites.open({ oauth: { provider: "gitlab", maximum_duration: 3 } });
    // On a slow machine, a sign-in can end before its first page.
    const { visitor, startMs } = await until(async () => {
      const round = { visitor: sites.visitor(), startMs: Date.now() };
      return (await round.visitor.visit(site.url())).status === 200 && round;
    });
    await until(async () => (await visitor.get(site.url())).status === 302);
    expect(Date.now() - startMs).toBeGreaterThanOrEqual(3000);
  });

  test("ends when a re-check finds the user no longer allowed", async () => {
    const { account, ask, status } = await signedIn({
      allow_domains: ["example.com"],
      auth_check_interval: 1,
    });
    account.email = "moved@other.example";
    await until(async () => codeOf(await ask()) === "SIGN_IN_DENIED");
    expect(await status()).toBe(302);
  });

  test("is checked afresh when the policy changes", async () => {
    const { site, account, ask } = await signedIn();
    account.email = "moved@other.example";
    await reopen(site, { allow_domains: ["other.example"] });
    expect(identityIn(await ask())["user-email"]).toBe("moved@other.example");
  });

  test("does not get past a stricter policy", async () => {
    const { site, ask } = await signedIn();
    const stricter = await reopen(site, { allow_emails: ["owner@example.com"] });
    expect([codeOf(await ask()), stricter.seen]).toEqual(["SIGN_IN_DENIED", []]);
  });

  test("starts again when the policy needs more scopes", async () => {
    const { site, ask } = await signedIn(ownApp);
    await reopen(site, { ...ownApp, scopes: ["read_api"] });
    expect((await ask()).next).toContain("read_api");
  });

  test("spends a rotating refresh token once for a burst of requests", async () => {
    const { account, page, ask } = await signedIn(ownApp, { tokenLife: 4 });
    const staleAtMs = Date.now() + 2000;
    Object.assign(account, { tokenLife: 3600, refreshes: 0 });
    await until(() => Date.now() > staleAtMs);
    const pages = await Promise.all(Array.from({ length: 20 }, ask));
    const tokens = new Set(pages.map((page) => identityIn(page)["oauth-access-token"]));
    expect([tokens.size, account.refreshes]).toEqual([1, 1]);
    expect(tokens).not.toContain(identityIn(page)["oauth-access-token"]);
  });

  test.each(["token", "profile"])(
    "is refused but kept while the provider's %s call is down",
    async (outage) => {
      const { account, ask, status } = await signedIn({ auth_check_interval: 1 });
      account.outage = outage;
      await until(async () => codeOf(await ask()) === "IDENTITY_PROVIDER_UNAVAILABLE");
      account.outage = undefined;
      expect(await status()).toBe(200);
    },
  );

  test("with no check due goes on through an outage, less its stale token", async () => {
    const { account, ask } = await signedIn(ownApp, { tokenLife: 2 });
    account.outage = "token";
    const identity = await until(async () => {
      const seen = identityIn(await ask());
      return !seen["oauth-access-token"] && seen;
    });
    expect(identity["user-id"]).toBe(account.id);
  });

  test("leaves no token, secret or cookie readable on disk or in the log", async () => {
    const { site, visitor, account, page } = await signedIn(ownApp);
    const { state, dev } = sites.stack;
    const files = readdirSync(state, { recursive: true }).filter((name) => /\.sqlite(-wal)?$/.test(name));
    const kept = files.map((name) => readFileSync(join(state, name), "latin1")).join() + dev.output;
    expect(kept).toContain(account.email);
    const { "oauth-access-token": access, "oauth-refresh-token": refresh } = identityIn(page);
    const ticket = visitor.cookie(site.url(), /session/).split("=")[1];
    const secrets = [access, refresh, ticket, ownApp.client_secret, "operator-secret"];
    expect(secrets.filter((secret) => !secret || kept.includes(secret))).toEqual([]);
  });
});

import { randomBytes } from "node:crypto";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { listen } from "../../relay/agent/sdk.ts";
import { hopHeader } from "../../shared/headers.ts";
import { signHop } from "../../shared/hop.ts";
import { dashboardLimits } from "../../shared/limits/dashboard.ts";
import { proofHeader } from "../../worker/dashboard/browser/data/shapes.ts";
import { seal, unseal } from "../../worker/platform/sealing.ts";
import { apiAt, create, createIpPolicy, done, refusalOf } from "../api/calls.ts";
import { launchBrowser, noBrowser } from "../harness/browser.ts";
import { freePort, request, startService } from "../harness/http.ts";
import { startCulvert, tempFolder } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";

// Under a bare `localhost` browsers count each name as a site of its own. Under this domain they are siblings.
const domain = "tunnels.localhost";
const secret = () => randomBytes(24).toString("hex");
const env = { CULVERT_EDGE_SECRET: secret(), CULVERT_STORAGE_KEY: secret(), CULVERT_API_KEY: secret() };
const state = tempFolder();
let port, edge, dashboard;

const at = (label) => `http://${label}.${domain}:${port}`;
const api = apiAt(() => at("culvert-api"), env.CULVERT_API_KEY);

/** A call as the dashboard's own script makes it. A header given as undefined is left out. */
function call(method, path, given = {}, body = undefined) {
  const all = { origin: dashboard, "content-type": "application/json", [proofHeader]: "none", ...given };
  const headers = Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
  return request(`${dashboard}/data${path}`, { method, headers, body: JSON.stringify(body) });
}

async function signIn(key = env.CULVERT_API_KEY) {
  const reply = await call("POST", "/session", {}, { key });
  expect(reply.status).toBe(201);
  return { cookie: reply.headers["set-cookie"][0].split(";")[0], [proofHeader]: reply.json().proof };
}

const statusWith = async (headers) => (await call("GET", "/session", headers)).status;

async function startEdge(scheme, folder = tempFolder(), given = undefined) {
  const free = given ?? (await freePort());
  const flags = ["--url", `${scheme}://${domain}:${free}`, "--bind-addr", `127.0.0.1:${free}`];
  const started = startCulvert(["edge", "--state", folder, ...flags], { env });
  await started.waitFor(/edge ready/);
  return [started, free];
}

beforeAll(async () => {
  [edge, port] = await startEdge("http", state);
  dashboard = at("culvert-dashboard");
});
afterAll(() => edge?.stop());

describe("a sign-in", () => {
  test("needs an API key", async () => {
    const { token } = await create(api, "credentials");
    for (const key of ["", "wrong", token]) {
      expect(refusalOf(await call("POST", "/session", {}, { key })).slice(0, 2)).toEqual([
        401,
        "DASHBOARD_KEY",
      ]);
    }
    expect((await call("POST", "/session", {}, { key: "x".repeat(5000) })).status).toBe(413);
    for (const path of ["/session", "/tunnels", "/relays", "/api/credentials", "/api/openapi.json"]) {
      expect((await call("GET", path, { authorization: `Bearer ${env.CULVERT_API_KEY}` })).status).toBe(401);
    }
    expect(await statusWith(await signIn(` ${env.CULVERT_API_KEY}\n`))).toBe(200);
  });

  test("works through a relay's public port", async () => {
    const link = ["--edge.url", `http://127.0.0.1:${port}`, "--edge.secret", env.CULVERT_EDGE_SECRET];
    const relay = await startRelay([...link, "--ports.http.bind-addr", "127.0.0.1:0"]);
    onTestFinished(() => relay.stop());
    const headers = { ...(await signIn()), host: new URL(dashboard).host, origin: dashboard };
    const reply = await request(`http://${relay.addresses.http}/data/session`, { headers });
    expect([reply.status, reply.json().subject]).toEqual([200, "CULVERT_API_KEY"]);
  });

  test("needs its own cookie and its own proof, and is not hidden by another cookie", async () => {
    const [one, other] = [await signIn(), await signIn()];
    expect(await statusWith({ cookie: one.cookie })).toBe(401);
    expect(await statusWith({ ...one, cookie: undefined })).toBe(401);
    expect(await statusWith({ ...one, cookie: other.cookie })).toBe(401);
    expect(await statusWith({ ...one, cookie: `${other.cookie}; ${other.cookie}x; ${one.cookie}` })).toBe(
      200,
    );
  });

  test("expires", async () => {
    const session = await signIn();
    const [name, sealed] = session.cookie.split("=");
    const opened = await unseal(env, "dashboard.session.v1", sealed);
    expect(opened.expiresAtMs).toBeLessThanOrEqual(Date.now() + dashboardLimits.sessionMs);
    const expiring = async (inMs) => {
      const value = await seal(env, "dashboard.session.v1", { ...opened, expiresAtMs: Date.now() + inMs });
      return statusWith({ ...session, cookie: `${name}=${value}` });
    };
    expect([await expiring(600_000), await expiring(-1000)]).toEqual([200, 401]);
  });

  test("ends on the server at sign-out, across a restart, and leaves other browsers in", async () => {
    const [leaving, staying] = [await signIn(), await signIn()];
    await call("DELETE", "/session", { cookie: staying.cookie });
    for (const _ of [1, 2]) expect((await call("DELETE", "/session", leaving)).status).toBe(204);
    expect([await statusWith(leaving), await statusWith(staying)]).toEqual([401, 200]);
    expect((await call("POST", "/api/api_keys", leaving, {})).status).toBe(401);
    await edge.stop();
    [edge] = await startEdge("http", state, port);
    expect([await statusWith(leaving), await statusWith(staying)]).toEqual([401, 200]);
  });

  test("ends when its browser signs in again, but not for a wrong key", async () => {
    const first = await signIn();
    await call("POST", "/session", first, { key: "wrong" });
    expect(await statusWith(first)).toBe(200);
    await call("POST", "/session", first, { key: env.CULVERT_API_KEY });
    expect(await statusWith(first)).toBe(401);
  });

  test("gives way to newer ones of its own key, past the limit", async () => {
    const { token } = await create(api, "api_keys");
    const [other, oldest, second] = [await signIn(), await signIn(token), await signIn(token)];
    await Promise.all(Array.from({ length: dashboardLimits.sessionsPerKey - 1 }, () => signIn(token)));
    expect(await Promise.all([other, oldest, second].map(statusWith))).toEqual([200, 401, 200]);
  });

  test("ends with its key", async () => {
    const { id, token } = await create(api, "api_keys");
    const session = await signIn(token);
    expect(await statusWith(session)).toBe(200);
    await done(api, "DELETE", `/api_keys/${id}`);
    expect(await statusWith(session)).toBe(401);
  });

  test("obeys the dashboard's IP restriction, which leaves the API open", async () => {
    const session = await signIn();
    const policy = await createIpPolicy(api, { "192.0.2.0/24": "allow" });
    const { id } = await create(api, "ip_restrictions", {
      type: "dashboard",
      enforced: true,
      ip_policy_ids: [policy],
    });
    const replies = [
      await call("GET", "/api/credentials", session),
      await call("POST", "/session", {}, { key: env.CULVERT_API_KEY }),
    ];
    await done(api, "DELETE", `/ip_restrictions/${id}`);
    for (const reply of replies) expect(refusalOf(reply).slice(0, 2)).toEqual([403, "IP_RESTRICTED"]);
    expect(await statusWith(session)).toBe(200);
  });

  test("counts for nothing on a request from another origin", async () => {
    const session = await signIn();
    const changes = [
      { origin: at("site") },
      { origin: "null" },
      { origin: undefined },
      { "sec-fetch-site": "same-site" },
      { [proofHeader]: undefined },
    ];
    for (const change of changes) {
      const reply = await call("POST", "/api/ip_policies", { ...session, ...change }, {});
      expect(refusalOf(reply).slice(0, 2)).toEqual([403, "DASHBOARD_CROSS_ORIGIN"]);
    }
    expect((await call("POST", "/api/ip_policies", session, {})).status).toBe(201);
  });

  test("on https has a cookie that no other host can set, and http leads there", async () => {
    const [secure, securePort] = await startEdge("https");
    onTestFinished(() => secure.stop());
    const host = `culvert-dashboard.${domain}:${securePort}`;
    expect((await request(`http://${host}/tokens`)).headers.location).toBe(`https://${host}/tokens`);
    // As a relay's TLS port passes a request on.
    const facts = {
      hop: "ingress",
      endpoint: "",
      method: "POST",
      target: "/data/session",
      scheme: "https",
      host,
      clientIp: "127.0.0.1",
    };
    const reply = await request(`http://${host}/data/session`, {
      method: "POST",
      headers: {
        [hopHeader]: signHop(facts, env.CULVERT_EDGE_SECRET),
        origin: `https://${host}`,
        [proofHeader]: "none",
        "content-type": "application/json",
      },
      body: JSON.stringify({ key: env.CULVERT_API_KEY }),
    });
    expect(reply.headers["set-cookie"][0]).toMatch(
      /^__Host-[\w-]+=[\w.-]+; Max-Age=43200; Path=\/; HttpOnly; Secure; SameSite=Strict$/,
    );
  });
});

describe.skipIf(noBrowser)("a tunnelled site on a sibling host name", () => {
  let relay, tunnel, browser;
  const blank = (_, response) => response.setHeader("content-type", "text/html").end("<!doctype html><body>");

  beforeAll(async () => {
    const link = ["--edge.url", `http://127.0.0.1:${port}`, "--edge.secret", env.CULVERT_EDGE_SECRET];
    [relay, browser] = await Promise.all([startRelay(link), launchBrowser()]);
    tunnel = await listen("site", blank, {
      url: relay.upstream,
      token: (await create(api, "credentials")).token,
    });
  });
  afterAll(() => Promise.all([browser?.close(), tunnel?.close(0).then(() => relay.stop())]));

  async function tabs({ signedIn = true } = {}) {
    const context = await browser.newContext();
    onTestFinished(() => context.close());
    const [own, site] = [await context.newPage(), await context.newPage()];
    if (signedIn) {
      await own.goto(`${dashboard}/#key=${env.CULVERT_API_KEY}`);
      await own.getByRole("heading", { name: "Overview" }).waitFor();
    }
    await site.goto(at("site"));
    return { context, own, site };
  }

  test("can neither read the dashboard nor act through it, though the browser sends the cookie", async () => {
    const { own, site } = await tabs();
    const before = await done(api, "GET", "/api_keys");
    const readable = await site.evaluate(
      async ([root, header]) => {
        const tries = [
          ["/", {}],
          ["/data/api/api_keys", {}],
          ["/data/api/api_keys", { method: "POST", body: "{}", headers: { [header]: "none" } }],
          ["/data/api/api_keys", { method: "POST", body: "{}", mode: "no-cors" }],
          ["/data/session", { method: "DELETE" }],
        ];
        const read = ([path, init]) =>
          fetch(root + path, { credentials: "include", ...init }).then(
            (reply) => reply.text(),
            () => "",
          );
        return (await Promise.all(tries.map(read))).join("") + document.cookie;
      },
      [dashboard, proofHeader],
    );
    expect(readable).toBe("");

    await site.setContent(
      `<form method="post" action="${dashboard}/data/api/api_keys"><button>Go</button></form>`,
    );
    const [posted] = await Promise.all([site.waitForResponse("**/api_keys"), site.click("button")]);
    expect(await posted.request().allHeaders()).toMatchObject({
      "sec-fetch-site": "same-site",
      cookie: expect.stringContaining("culvert-dashboard"),
    });
    expect(posted.status()).toBe(403);
    expect(await done(api, "GET", "/api_keys")).toEqual(before);
    await own.reload();
    await own.getByRole("heading", { name: "Overview" }).waitFor();
  });

  test("cannot frame it, or keep hold of a window on it", async () => {
    const { context, site } = await tabs();
    await site.setContent(`<iframe src="${dashboard}/tokens"></iframe>`);
    // The frame, the site and the new window are three processes, and each hears of the others in its own time.
    await expect.poll(() => site.frames()[1]?.url()).toMatch(/^chrome-error:/);
    const opening = context.waitForEvent("page");
    await site.evaluate((url) => void Object.assign(window, { held: open(url) }), dashboard);
    await (await opening).getByRole("heading", { name: "Overview" }).waitFor();
    await expect.poll(() => site.evaluate("held.closed")).toBe(true);
  });

  test("cannot plant a cookie that signs someone in, or changes who they are", async () => {
    const { cookie } = await signIn((await create(api, "api_keys", { description: "planted" })).token);
    for (const signedIn of [false, true]) {
      const { own, site } = await tabs({ signedIn });
      await site.evaluate(`document.cookie = "${cookie}; Domain=${domain}; Path=/data"`);
      // A proof left from an expired sign-in makes the page ask.
      if (!signedIn) await own.addInitScript(() => localStorage.setItem("culvert.proof.v1", "old"));
      const [asked] = await Promise.all([own.waitForResponse("**/data/session"), own.goto(dashboard)]);
      expect((await asked.request().allHeaders()).cookie).toContain(cookie);
      expect((await asked.json()).subject).toBe(signedIn ? "CULVERT_API_KEY" : undefined);
    }
  });

  test("cannot end a sign-in with a link", async () => {
    const { site } = await tabs();
    await site.goto(`${dashboard}/#key=wrong`);
    await site.getByRole("heading", { name: "Overview" }).waitFor();
    expect(site.url()).toBe(`${dashboard}/`);
  });

  test("gains nothing from the cookie, which browsers send to every port of a host name", async () => {
    const { site } = await tabs();
    const local = await startService();
    onTestFinished(() => local.close());
    const { headers } = await (await site.goto(`http://culvert-dashboard.${domain}:${local.port}/`)).json();
    expect(headers.cookie).toContain("culvert-dashboard");
    expect(await statusWith({ cookie: headers.cookie })).toBe(401);
  });
});

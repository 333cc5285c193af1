import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { oauthLimits } from "../../shared/limits/oauth.ts";
import { gateOf } from "../../shared/modules/oauth/gate.ts";

const object = vi.hoisted(() => ({ judge: vi.fn(), changesAfter: vi.fn(), recordActivity: vi.fn() }));
vi.mock("./sign-ins.ts", () => ({ signInsOf: () => object }));

const env = { CULVERT_STORAGE_KEY: "a key for these tests alone" };
const exchange = {
  env,
  endpoint: "app",
  client: { scheme: "https" },
  context: { waitUntil: (work) => work.catch(() => {}) },
};
const gate = gateOf(
  { clientId: "id", managed: false },
  { provider: "google", client_id: "id", client_secret: "secret" },
  "app",
  "agent",
);
const pass = (cursor) => ({
  verdict: "allowed",
  identity: { id: "1", emails: [] },
  untilMs: Infinity,
  cursor,
});
let cache, cookie;

beforeEach(async () => {
  vi.resetModules();
  vi.resetAllMocks();
  cache = await import("./session-cache.ts");
  vi.useFakeTimers({ toFake: ["Date"] });
  object.judge.mockResolvedValue(pass(0));
  object.changesAfter.mockResolvedValue({ cursor: 0, sessionIds: [] });
  object.recordActivity.mockResolvedValue(undefined);
  cookie = await cache.sealTicket(env, { id: "s", audience: gate.audience.https });
  await cache.judge(exchange, gate, cookie);
});

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

async function recallAfter(ms) {
  vi.setSystemTime(Date.now() + ms);
  const admission = cache.recall(exchange, gate, cookie);
  await Promise.resolve();
  return admission;
}

test("a busy minute waits on nothing, decrypts nothing, and makes a few background calls", async () => {
  const decrypt = vi.spyOn(crypto.subtle, "decrypt");
  for (let count = 0; count < 6000; count++) expect(await recallAfter(10)).toBeDefined();
  const calls = [decrypt, object.judge, object.changesAfter, object.recordActivity].map(
    (spy) => spy.mock.calls.length,
  );
  expect(calls).toEqual([0, 1, 30, 1]);
});

test("an isolate that cannot hear of revocations stops admitting", async () => {
  object.changesAfter.mockRejectedValue(new Error("down"));
  expect(await recallAfter(oauthLimits.revocationDelayMs - 1)).toBeDefined();
  expect(await recallAfter(1)).toBeUndefined();
  await expect(cache.judge(exchange, gate, cookie)).rejects.toThrow("down");
});

test.each([[["s"]], ["all"]])("a change to %j is judged afresh", async (sessionIds) => {
  object.changesAfter.mockResolvedValue({ cursor: 1, sessionIds });
  await recallAfter(1);
  expect(await recallAfter(1)).toBeUndefined();
});

test("an answer older than a revocation already heard is not kept", async () => {
  object.changesAfter.mockResolvedValue({ cursor: 1, sessionIds: ["s"] });
  await recallAfter(1);
  await cache.judge(exchange, gate, cookie);
  expect(await recallAfter(1)).toBeUndefined();
});

test("a forged cookie, or one for another scheme, costs no call", async () => {
  expect(await cache.judge(exchange, gate, `${cookie}x`)).toEqual({ verdict: "ended" });
  expect(await cache.judge({ ...exchange, client: { scheme: "http" } }, gate, cookie)).toEqual({
    verdict: "ended",
  });
  expect(object.judge).toHaveBeenCalledTimes(1);
});

import pino from "pino";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { apiLimits } from "../../../shared/limits/api.ts";
import { TunnelGuard } from "./access-guard.ts";

let edge;
let guard;

beforeEach(() => {
  vi.useFakeTimers();
  edge = {
    down: false,
    revoked: new Set(),
    batches: [],
    copy: { refresh: async () => false, current: undefined },
    /** Holds back the next answer, once it has been worked out. */
    delayMs: 0,
    async call(_path, claims) {
      if (edge.down) throw new CulvertError(routingErrors.EDGE_UNAVAILABLE);
      edge.batches.push(claims);
      const refusal = new CulvertError(apiErrors.UNKNOWN_CREDENTIAL).toJSON();
      const refusals = claims.map(({ credentialId }) => (edge.revoked.has(credentialId) ? refusal : null));
      const { delayMs } = edge;
      edge.delayMs = 0;
      if (delayMs) await new Promise((resolve) => setTimeout(resolve, delayMs));
      return { refusals, restricted: false };
    },
  };
  guard = new TunnelGuard(edge, pino({ enabled: false }));
});
afterEach(() => vi.useRealTimers());

function tunnel(credentialId, url) {
  return { record: { credentialId, clientIp: "192.0.2.1", endpoint: "app", url }, close: vi.fn() };
}

test("a token revoked while its admission is under way is still caught", async () => {
  const late = tunnel("cr_1");
  edge.delayMs = 100;
  const admitted = guard.admit(late);
  await vi.advanceTimersByTimeAsync(0);
  edge.revoked.add("cr_1");
  guard.recheck();
  await vi.advanceTimersByTimeAsync(100);
  await admitted;
  expect(late.close).toHaveBeenCalledOnce();
});

test("with the edge down and no copy, tunnels stay, new ones are refused, and the check is made once it is back", async () => {
  const live = tunnel("cr_1");
  await guard.admit(live);
  edge.down = true;
  edge.revoked.add("cr_1");
  guard.recheck();
  await vi.advanceTimersByTimeAsync(10_000);
  expect(live.close).not.toHaveBeenCalled();
  await expect(guard.admit(tunnel("cr_2"))).rejects.toMatchObject({ kind: { status: 503 } });
  edge.down = false;
  await vi.advanceTimersByTimeAsync(1000);
  expect(live.close).toHaveBeenCalledOnce();
});

test("a tunnel with no API credential needs the edge only until it is known that agents are unrestricted", async () => {
  edge.down = true;
  await expect(guard.admit(tunnel(undefined))).rejects.toThrow("edge unavailable");
  edge.down = false;
  guard.recheck();
  await vi.advanceTimersByTimeAsync(0);
  edge.down = true;
  await expect(guard.admit(tunnel(undefined))).resolves.toBeTypeOf("function");
});

test("many tunnels are checked in batches, with their TCP addresses", async () => {
  const count = apiLimits.checkBatchTunnels + 1;
  const tunnels = Array.from({ length: count }, (_, at) =>
    tunnel(`cr_${at}`, `tcp://tcp.example.com:${at + 1}`),
  );
  await Promise.all(tunnels.map((one) => guard.admit(one)));
  edge.batches = [];
  edge.revoked.add(`cr_${count - 1}`);
  guard.recheck();
  await vi.advanceTimersByTimeAsync(0);
  expect(edge.batches.map((batch) => batch.length)).toEqual([0, count - 1, 1]);
  expect(edge.batches[2][0].address).toBe(`tcp.example.com:${count}`);
  expect(tunnels.filter(({ close }) => close.mock.calls.length > 0)).toEqual([tunnels.at(-1)]);
});

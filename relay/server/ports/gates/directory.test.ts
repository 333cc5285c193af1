import { expect, test, vi } from "vitest";
import { routingErrors } from "../../../../shared/errors/routing.ts";
import { edgeDirectory } from "./directory.ts";

test("a port that the edge leases after the relay gave up on it is given back", async () => {
  let grant;
  const call = vi.fn(() => new Promise((resolve) => (grant = resolve)));
  const directory = edgeDirectory({
    call,
    copy: { current: { edge: { tcpHost: "tcp.example.com" }, leases: new Map() } },
    whileAnswering: async (work) => void work(),
  });
  await expect(directory.claim({ owner: "a" })).rejects.toMatchObject({
    kind: routingErrors.EDGE_UNAVAILABLE,
  });
  grant({ address: "tcp.example.com:9", fresh: true, leasedAtMs: 7 });
  await vi.waitFor(() =>
    expect(call).toHaveBeenLastCalledWith("ports/release", { owner: "a", leasedAtMs: 7 }),
  );
});

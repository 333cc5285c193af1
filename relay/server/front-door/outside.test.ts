import { beforeEach, expect, test, vi } from "vitest";
import { fetchOutside, mayCall } from "./outside.ts";

// Both are replaced, so that nothing is sent even if the guard is broken.
const { callHttp, resolve } = vi.hoisted(() => ({ callHttp: vi.fn(), resolve: vi.fn() }));
vi.mock("../../http1/call.ts", () => ({ callHttp }));
vi.mock("node:dns", () => ({ lookup: resolve }));
beforeEach(() => void callHttp.mockReset().mockResolvedValue({ status: 200, body: Buffer.from("{}") }));

test("link-local addresses, and what is no address, may not be called", () => {
  const refused = ["169.254.0.1", "169.254.255.254", "::ffff:169.254.0.1", "fe80::1", "febf::1", "", "host"];
  expect(refused.filter(mayCall)).toEqual([]);
  const allowed = ["192.0.2.1", "10.0.0.1", "169.255.0.1", "2001:db8::1"];
  expect(allowed.filter(mayCall)).toEqual(allowed);
});

test.each(["169.254.0.1", "0xa9fe0001", "2851995649", "[::ffff:169.254.0.1]", "[fe80::1]"])(
  "a URL with the host %s makes no call",
  async (host) => {
    await expect(fetchOutside(`https://${host}/keys`, {})).rejects.toThrow("link-local");
    expect(callHttp).not.toHaveBeenCalled();
  },
);

test("a host name leads only to those of its addresses that are not link-local", async () => {
  await fetchOutside("https://keys.example/keys", {});
  const lookUp = (addresses, all) =>
    new Promise((done) => {
      const found = addresses.map((address) => ({ address, family: 4 }));
      resolve.mockImplementation((_name, _options, answer) => answer(null, found));
      callHttp.mock.calls[0][1].lookup("keys.example", { all }, (error, result) =>
        done(error?.message ?? result),
      );
    });
  expect(await lookUp(["169.254.0.1", "192.0.2.1"], false)).toBe("192.0.2.1");
  expect(await lookUp(["169.254.0.1", "192.0.2.1"], true)).toEqual([{ address: "192.0.2.1", family: 4 }]);
  expect(await lookUp(["169.254.0.1"], true)).toContain("only link-local");
});

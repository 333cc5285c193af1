import { PassThrough } from "node:stream";
import { expect, test } from "vitest";
import { relayLimits } from "../../../shared/limits/relay.ts";
import { serviceHead } from "./headers.ts";
import { Pool } from "./pool.ts";
import { signsInConnection } from "./sign-in.ts";

test.for([
  [{ authorization: "NTLM abc" }, true],
  [{ "Proxy-Authorization": " negotiate abc" }, true],
  [{ authorization: "Nego2 abc" }, true],
  [{ authorization: "Bearer ntlm" }, false],
  [{ "x-authorization": "NTLM abc" }, false],
  [{ authorization: "Basic eA==", accept: "a, ntlm" }, false],
])("whether the restored headers %j sign in the connection", ([restore, expected]) => {
  expect(signsInConnection(serviceHead({ method: "GET", target: "/", restore }, ""))).toBe(expected);
});

test("a reserved connection is never taken, and the oldest gives way at the limit", () => {
  const pool = new Pool("always");
  const all = Array.from({ length: relayLimits.signedInStreams + 1 }, () => pool.adopt(new PassThrough()));
  for (const connection of all) pool.reserve(connection);
  expect(pool.take(true, 0)).toBeUndefined();
  expect([all[0].open, pool.claim(all[0]), pool.claim(all[1])]).toEqual([false, false, true]);
  pool.retire();
  expect(all.filter(({ open }) => open)).toEqual([all[1]]);
});

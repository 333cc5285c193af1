import { once } from "node:events";
import { Agent, createServer } from "node:http";
import { afterAll, expect, test } from "vitest";
import { callHttp } from "./call.ts";

const server = createServer((request, response) => {
  if (request.url === "/echo") request.pipe(response);
  if (request.url === "/stall") response.write("a");
  if (request.url === "/cut") response.write("a", () => response.destroy());
}).listen(0, "127.0.0.1");
await once(server, "listening");
afterAll(() => server.close().closeAllConnections());
const at = (path: string) => new URL(path, `http://127.0.0.1:${server.address().port}`);

test("a reply may be as long as the limit, and no longer", async () => {
  const echo = (maxBytes: number) => callHttp(at("/echo"), { method: "POST", body: "abcd", maxBytes });
  expect(await echo(4)).toMatchObject({ status: 200, body: Buffer.from("abcd") });
  await expect(echo(3)).rejects.toThrow("the reply is too large");
});

test("a reply that is cut short fails", async () => {
  await expect(callHttp(at("/cut"), { maxBytes: 10 })).rejects.toMatchObject({ code: "ECONNRESET" });
});

test.each(["/silent", "/stall"])("%s runs out of time, by either limit", async (path) => {
  for (const limit of [() => ({ timeout: 50 }), () => ({ signal: AbortSignal.timeout(50) })]) {
    await expect(callHttp(at(path), { maxBytes: 10, ...limit() })).rejects.toThrow("no answer in time");
  }
});

test("calls that wait for a connection keep their deadline", async () => {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  const call = () => callHttp(at("/silent"), { agent, maxBytes: 10, signal: AbortSignal.timeout(50) });
  const errors = await Promise.all([call(), call(), call()].map((each) => each.catch(String)));
  expect(errors).toEqual(Array(3).fill("Error: no answer in time"));
});

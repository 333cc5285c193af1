import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { startService } from "../../../test/harness/http.ts";
import { until } from "../../../test/harness/wait.ts";
import { routerDialer } from "./router.ts";

test("requests split anywhere reach their own services, on one connection", async () => {
  const routes = [];
  for (const name of ["a", "b"]) {
    const { port, server } = await startService(async (incoming, response) =>
      response.end(`<${name}:${await buffer(incoming)}>`),
    );
    onTestFinished(() => server.close());
    routes.push({ path: `/${name}`, exact: false, address: `http://127.0.0.1:${port}` });
  }
  const dial = routerDialer(routes, { protocol: "http" });
  // The body looks like a request, and the upgrade is one that the service declines.
  const body = "GET /b HTTP/1.1\r\n\r\n";
  const forms = [
    `content-length: ${body.length}\r\n\r\n${body}`,
    `upgrade: other\r\ncontent-length: ${body.length}\r\n\r\n${body}`,
    `transfer-encoding: chunked\r\n\r\n${body.length.toString(16)}\r\n${body}\r\n0\r\n\r\n`,
  ];
  const requests = fc.array(
    fc.tuple(fc.constantFrom("a", "b"), fc.constantFrom(...forms), fc.integer({ min: 1, max: 90 })),
    { maxLength: 4 },
  );
  const property = fc.asyncProperty(requests, async (list) => {
    const connection = await dial();
    let reply = "";
    connection.on("data", (chunk) => {
      reply += chunk;
    });
    for (const [name, form, size] of list) {
      const bytes = Buffer.from(`POST /${name} HTTP/1.1\r\nhost: x\r\n${form}`);
      reply = "";
      for (let at = 0; at < bytes.length; at += size) connection.write(bytes.subarray(at, at + size));
      await until(() => reply.endsWith(">"));
      expect(reply).toContain(`<${name}:${body}>`);
    }
    connection.destroy();
  });
  await fc.assert(property, { seed: 7, numRuns: 25 });
});

test("after a sloppy 101, bytes pass that are no HTTP", async () => {
  const { port, server } = await startService();
  server.on("upgrade", (_, socket) => socket.pipe(socket).write("\r\nhttp/1.1  101\nUpgrade: raw\n\n"));
  const routes = [{ path: "/", exact: false, address: `http://127.0.0.1:${port}` }];
  const connection = await routerDialer(routes, { protocol: "http" })();
  onTestFinished(() => connection.destroy() && server.close());
  let reply = "";
  connection.on("data", (chunk) => {
    reply += chunk;
  });
  connection.write("GET / HTTP/1.1\r\nHost: x\r\nConnection: upgrade\r\nUpgrade: raw\r\n\r\n");
  await until(() => reply.endsWith("\n\n"));
  connection.write("ping");
  await until(() => reply.endsWith("ping"));
  expect(reply).toMatch(/\n\nping$/);
});

import { expect, onTestFinished, test } from "vitest";
import { startService } from "../../../test/harness/http.ts";
import { connectTcp } from "../../../test/harness/sockets.ts";
import { probe } from "./health.ts";

async function check(reply, path = "/up") {
  const service = await startService(({ socket }) => socket.end(reply));
  onTestFinished(() => service.close());
  return probe(async () => connectTcp(service.port, "127.0.0.1"), { path, timeoutMs: 20_000 }, "localhost");
}

test.for(["HTTP/1.1 200 OK\nServer : cam\ncharset=utf-8\n\n", "HTTP/1.1 103\r\n\r\nHTTP/1.1 302\r\n\r\n"])(
  "%j is healthy",
  (reply) => expect(check(reply)).resolves.toBeUndefined(),
);

test.for([
  ["http/1.0  503\n\n", "/up", "/up got 503"],
  ["SSH-2.0\r\n", "/up", "not valid HTTP"],
  ["HTTP/1.1 200 OK\r\n", "/up", "got no reply"],
  ["HTTP/1.1 200 OK\r\n\r\n", "/up\r\nA: b", "must be percent-encoded"],
])("%j to %j is not: %s", ([reply, path, problem]) => expect(check(reply, path)).rejects.toThrow(problem));

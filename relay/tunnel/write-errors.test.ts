import { once } from "node:events";
import { connect, createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { outcome } from "../../test/tunnel/pairs.ts";
import { readPastWriteErrors } from "./write-errors.ts";

// This fails if a new version of Node stops passing a socket's writes and reads through the methods replaced.
test("an answer that came before a failed write is read, and then the failure is reported", async () => {
  const server = createServer().listen(0, "127.0.0.1");
  onTestFinished(() => void server.close());
  await once(server, "listening");
  const socket = connect((server.address() as any).port, "127.0.0.1").pause();
  readPastWriteErrors(socket);
  const result = outcome(socket);
  const [[peer]] = await Promise.all([once(server, "connection"), once(socket, "connect")]);
  peer.on("error", () => {}).write("too large", () => peer.resetAndDestroy());
  await once(peer, "close");
  await new Promise((resolve) => socket.write("upload", resolve));
  socket.resume();
  const { bytes, end } = await result;
  expect([`${bytes}`, end]).toEqual(["too large", expect.stringMatching(/^(EPIPE|ECONNRESET)$/)]);
});

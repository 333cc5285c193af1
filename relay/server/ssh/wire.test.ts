import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import ssh2 from "ssh2";
import { expect, onTestFinished, test } from "vitest";
import { until } from "../../../test/harness/wait.ts";
import {
  afterRoundTrip,
  disconnect,
  grantWindow,
  sendBanner,
  socketOf,
  takeInput,
  usable,
  writeChannel,
} from "./wire.ts";

// These fail if a new version of ssh2 changes the private parts on which wire.ts depends.

const hostKey = generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({
  type: "sec1",
  format: "pem",
});

async function logIn() {
  const server = new ssh2.Server({ hostKeys: [hostKey] }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as any;
  const client = new ssh2.Client().on("error", () => {});
  onTestFinished(() => {
    client.destroy();
    server.close();
  });
  const loggedIn = Promise.all([once(client, "banner"), once(client, "ready")]);
  const log = [];
  client.connect({ host: "127.0.0.1", port, username: "me", debug: (line) => log.push(line) });
  const [connection] = await once(server, "connection");
  connection.on("error", () => {}).on("request", (accept) => accept());
  connection.on("authentication", (attempt) => {
    sendBanner(connection, "welcome");
    attempt.accept();
  });
  const [[banner]] = await loggedIn;
  return { client, connection, port, banner, log };
}

async function openChannel() {
  const { client, connection } = await logIn();
  await new Promise((resolve) => client.forwardIn("localhost", 80, resolve));
  const far = new Promise<any>((resolve) => client.on("tcp connection", (_, accept) => resolve(accept())));
  const near = await new Promise<any>((resolve) =>
    connection.forwardOut("localhost", 80, "127.0.0.1", 1, (_, channel) => resolve(channel)),
  );
  return { near, far: await far, connection };
}

test("a client is shown the banner, answers pings in order, and is told why it is disconnected", async () => {
  const { client, connection, port, banner, log } = await logIn();
  expect([banner, socketOf(connection).localPort]).toEqual(["welcome\r\n", port]);
  const answered = [];
  for (const id of [1, 2]) afterRoundTrip(connection, () => answered.push(id));
  await until(() => answered.length === 2);
  expect(answered).toEqual([1, 2]);
  disconnect(connection, "the reason");
  await once(client, "close");
  expect(log).toContainEqual(expect.stringMatching(/DISCONNECT.*the reason/));
});

test("nothing is sent during a key exchange", async () => {
  const { connection } = await logIn();
  const rekeyed = new Promise((resolve) => connection.rekey(resolve));
  const { bytesWritten } = socketOf(connection);
  sendBanner(connection, "too soon");
  expect(socketOf(connection).bytesWritten).toBe(bytesWritten);
  await rekeyed;
});

test("a channel can be written to after the client's end of file", async () => {
  const { near, far } = await openChannel();
  expect(usable(near)).toBe(true);
  const input = [];
  takeInput(near, (each) => input.push(`${each}`) > 0);
  far.end("question");
  await until(() => input.length === 2);
  expect(input).toEqual(["question", "eof"]);
  await new Promise<void>((resolve) => writeChannel(near, Buffer.from("answer"), resolve));
  expect(`${(await once(far, "data"))[0]}`).toBe("answer");
});

test("a channel that closes with no end of file is cut", async () => {
  const { near, far } = await openChannel();
  const input = [];
  takeInput(near, (each) => input.push(each) > 0);
  far.close();
  await until(() => input.length > 0);
  expect(input[0]).toBe("cut");
});

test("a client gets no more window until it is granted", async () => {
  const { near, far, connection } = await openChannel();
  const windowBytes = far.outgoing.window;
  let bytes = 0;
  takeInput(near, (each) => {
    bytes += each.length;
    return false;
  });
  far.write(Buffer.alloc(windowBytes + 100));
  await until(() => bytes >= windowBytes);
  await new Promise<void>((resolve) => afterRoundTrip(connection, resolve));
  expect(bytes).toBe(windowBytes);
  grantWindow(near);
  await until(() => bytes === windowBytes + 100);
});

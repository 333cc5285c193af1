import { once } from "node:events";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, expect, test } from "vitest";
import { dial } from "../../relay/agent/sdk.ts";
import { makeAuthority } from "../harness/certificates.ts";
import { startCulvert } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { connectTls, tcpServer, tlsServer } from "../harness/sockets.ts";

const authority = makeAuthority();
const site = authority.issue("site.test");
let relay;
beforeAll(async () => {
  relay = await startRelay();
});
afterAll(() => relay.stop());

/** Runs `culvert tls` in front of a server that answers once it has heard everything. */
async function expose(name, server, event, flags, onTestFinished) {
  server.on(event, (socket) => {
    let heard = "";
    socket
      .on("data", (chunk) => {
        heard += chunk;
      })
      .on("end", () => socket.end(`got ${heard}`));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const agent = startCulvert([
    "tls",
    `${server.address().port}`,
    "--domain",
    name,
    "--connect.url",
    relay.upstream,
    ...flags,
  ]);
  onTestFinished(async () => {
    server.close();
    expect(await agent.stop()).toBe(0);
  });
  await agent.waitFor(/serving/);
  return async (client = {}) => {
    const socket = await dial(name, { url: relay.proxy });
    return text(connectTls({ socket, servername: "site.test", ca: authority.cert, ...client }).end("it"));
  };
}

test.concurrent("TLS passes through to the service", async ({ onTestFinished }) => {
  const server = tlsServer({ ...site, allowHalfOpen: true });
  const ask = await expose("through", server, "secureConnection", [], onTestFinished);
  expect(await ask()).toBe("got it");
});

test.concurrent("the agent ends TLS, for clients of the given authority alone", async ({
  onTestFinished,
}) => {
  const flags = ["--crt", site.certPath, "--key", site.keyPath, "--mutual-tls-cas", authority.certPath];
  const ask = await expose("ended", tcpServer({ allowHalfOpen: true }), "connection", flags, onTestFinished);
  expect(await ask(authority.issue("client"))).toBe("got it");
  for (const client of [{}, makeAuthority("Stranger").issue("client")]) {
    expect(await ask(client).catch(() => "")).toBe("");
  }
});

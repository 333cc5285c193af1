import { once } from "node:events";
import { text } from "node:stream/consumers";
import tls from "node:tls";
import { startCulvert } from "../harness/process.ts";
import { connectTcp, mayReset, tcpServer } from "../harness/sockets.ts";

/** A service that speaks first, then answers in capitals once its client has finished sending. */
export async function startShouter(create = tcpServer, options = {}) {
  const service = { connections: 0 };
  const server = create({ allowHalfOpen: true, ...options }, (socket) => {
    service.connections++;
    let heard = "";
    socket.write("hello ");
    socket.on("data", (chunk) => (heard += chunk)).on("end", () => socket.end(heard.toUpperCase()));
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return Object.assign(service, { port: server.address().port });
}

/** All that comes back for one word; "" if the connection is refused or dropped. */
export function talk(port, host = "127.0.0.1", localAddress = "127.0.0.1") {
  return text(connectTcp({ port, host, localAddress }).end("word")).catch(() => "");
}

/** Connection options for a relay's TLS port. */
export function tlsPortOf({ addresses }, servername, options = {}) {
  return { host: "127.0.0.1", port: Number(addresses.tls.split(":")[1]), servername, ...options };
}

export async function connectTls(options) {
  const socket = mayReset(tls.connect(options));
  await once(socket, "secureConnect");
  return socket;
}

export function talkTls(options) {
  return connectTls(options)
    .then((socket) => text(socket.end("word")))
    .catch(() => "");
}

/** `culvert tcp` or `culvert tls`, once it serves. */
export async function startTunnel(args) {
  const agent = startCulvert(args.map(String));
  const [url, port] = await agent.waitFor(/(?:tcp|tls):\/\/[\w.*-]+:(\d+)(?=\D)/);
  return Object.assign(agent, { url, port: Number(port) });
}

/** Makes a resource through the API. */
export async function make(stack, path, body = {}) {
  const reply = await stack.call("POST", path, body);
  if (reply.status >= 300) throw new Error(reply.text);
  return reply.json();
}

/** An IP policy that allows only this range. */
export async function allowOnly(stack, cidr) {
  const { id } = await make(stack, "/ip_policies", { action: "allow" });
  await make(stack, "/ip_policy_rules", { ip_policy_id: id, cidr });
  return { ip_policy_ids: [id] };
}

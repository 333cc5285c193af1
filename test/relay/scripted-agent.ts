import { once } from "node:events";
import { text } from "node:stream/consumers";
import { splice } from "../../relay/tunnel/splice.ts";
import { Tunnel } from "../../relay/tunnel/tunnel.ts";
import { webSocketOptions } from "../../relay/tunnel/websocket.ts";
import { connectTcp, connectWebSocket } from "../harness/sockets.ts";
import { until } from "../harness/wait.ts";

function spliceTo(port) {
  return (stream) => {
    const socket = connectTcp({ host: "127.0.0.1", port, allowHalfOpen: true });
    socket.on("error", () => stream.acknowledged || stream.destroy());
    socket.on("connect", () => {
      stream.accept();
      splice(stream, socket);
    });
  };
}

/**
 * A tunnel in the test's own process, whose every move the test decides. `serve` is a service's port or a
 * handler of streams. With `piko`, it speaks only Piko's wire. Rejects with the relay's error body.
 */
export async function openTunnel(relay, endpoint, serve, { piko = false, hello, headers, tls } = {}) {
  const url = `${relay.upstream.replace("http", "ws")}/piko/v1/upstream/${endpoint}`;
  const extension = piko ? {} : { "culvert-protocol": "1" };
  const webSocket = connectWebSocket(url, {
    ...webSocketOptions,
    ...tls,
    headers: { ...extension, ...headers },
  });
  return new Promise((resolve, reject) => {
    webSocket.on("error", reject);
    webSocket.on("unexpected-response", async (_, response) => reject(JSON.parse(await text(response))));
    let socket;
    webSocket.on("upgrade", (response) => (socket = response.socket));
    webSocket.on("open", () => {
      const tunnel = new Tunnel(webSocket, socket, { role: "client", extended: !piko });
      const agent = {
        tunnel,
        messages: [],
        streams: 0,
        closeCode: once(webSocket, "close").then(([code]) => code),
      };
      const handle = typeof serve === "number" ? spliceTo(serve) : serve;
      tunnel.on("stream", (stream) => {
        agent.streams++;
        handle(stream);
      });
      tunnel.on("control", (message) => {
        agent.messages.push(message);
        if (message.type === "welcome") resolve(agent);
        if (message.type === "refused") reject(message.error);
      });
      if (piko) resolve(agent);
      tunnel.sendControl({ type: "hello", protocol: "http", agent: { version: "0", os: "test" }, ...hello });
    });
  });
}

/** The sum of the series of one of a relay's metrics whose labels include `labels`. */
export async function metric(relay, name, labels = "") {
  const lines = (await (await fetch(`${relay.admin}/metrics`)).text()).split("\n");
  const series = lines.filter((line) => line.split(/[{ ]/)[0] === name && line.includes(labels));
  return series.reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
}

/** Waits until gossip has told `relay` of `count` upstreams of the endpoint, its own included. */
export function untilKnown(relay, endpoint, count) {
  const get = async (path) => (await fetch(`${relay.admin}/status/cluster/nodes${path}`)).json();
  return until(async () => {
    const nodes = await Promise.all((await get("")).map(({ id }) => get(`/${id}`)));
    return nodes.reduce((sum, node) => sum + (node.endpoints?.[endpoint] ?? 0), 0) === count;
  }, `${count} upstreams of ${endpoint}`);
}

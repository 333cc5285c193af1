// idle-tunnels PORT PREFIX COUNT: holds tunnels to a Culvert relay or a Piko server, each for its own endpoint.
import { once } from "node:events";
import { WebSocket } from "ws";
import { extensionHeader } from "../../../shared/headers.ts";
import { tunnelLimits } from "../../../shared/limits/tunnel.ts";

const [port, prefix, count] = process.argv.slice(2);
const hello = {
  type: "hello",
  protocol: "http",
  agent: { version: "0.0.0", os: "linux", forwardsTo: "localhost:3000" },
};
const yamux = { headerBytes: 12, ping: 2, syn: 1, ack: 2 };
/** The default of Go's yamux. */
const pikoPingMs = 30_000;

function ping(socket) {
  socket.send(Buffer.of(0, yamux.ping, 0, yamux.syn, 0, 0, 0, 0, 0, 0, 0, 1));
}

/** Agents start at different times, so their pings do not come together. */
function keepPinging(socket, intervalMs) {
  setTimeout(() => setInterval(ping, intervalMs, socket), Math.random() * intervalMs);
}

async function open(endpoint) {
  const url = `ws://127.0.0.1:${port}/piko/v1/upstream/${endpoint}`;
  const socket = new WebSocket(url, { headers: { [extensionHeader]: "1" }, perMessageDeflate: false });
  const [[response]] = await Promise.all([once(socket, "upgrade"), once(socket, "open")]);
  socket.on("close", () => {
    console.error(`the tunnel of ${endpoint} was closed`);
    process.exit(1);
  });
  socket.on("message", (frame, binary) => {
    if (!binary || frame.length !== yamux.headerBytes || frame[1] !== yamux.ping || frame[3] !== yamux.syn)
      return;
    frame[3] = yamux.ack;
    socket.send(frame);
  });
  if (!response.headers[extensionHeader]) return keepPinging(socket, pikoPingMs);
  socket.send(JSON.stringify(hello));
  const [answer] = await once(socket, "message");
  if (JSON.parse(answer).type !== "welcome") throw new Error(`${endpoint}: ${answer}`);
  keepPinging(socket, tunnelLimits.agentPingMs);
}

let next = 0;
await Promise.all(
  Array.from({ length: 32 }, async () => {
    while (next < Number(count)) await open(`${prefix}-${next++}`);
  }),
);
console.log(`ready ${count}`);

import { afterAll, beforeAll, expect, test } from "vitest";
import { echo, openRequest, request, startService } from "../harness/http.ts";
import { startStack } from "../harness/stack.ts";
import { outcome } from "../modules/edge.ts";
import { openTunnel } from "../relay/scripted-agent.ts";

let stack, service, network;
let seen = [];
/** What the network between the edge and the relay does, once, in place of passing on a service's reply. */
let mishap;

beforeAll(async () => {
  service = await startService((incoming, response) => {
    seen.push(incoming.method);
    return echo(incoming, response);
  });
  network = await startService((incoming, response) => {
    const onward = openRequest(stack.proxy, { method: incoming.method, headers: incoming.headers });
    incoming.pipe(onward).on("error", () => response.destroy());
    onward.on("response", (reply) => {
      if (!mishap || reply.statusCode !== 200)
        return reply.pipe(response.writeHead(reply.statusCode, reply.headers));
      reply.resume();
      mishap(response);
      mishap = undefined;
    });
  });
  stack = await startStack({ relayArgs: ["--proxy.advertise-url", network.url] });
  await openTunnel(stack.relays[0], "orders", service.port);
});
afterAll(() => Promise.all([stack?.stop(), service.close(), network.close()]));

for (const [name, loseReply] of [
  ["the connection drops", (response) => response.destroy()],
  ["Cloudflare answers 520", (response) => response.writeHead(520).end()],
]) {
  test.for([
    ["POST", 1, "502 RELAY_UNREACHABLE"],
    ["PATCH", 1, "502 RELAY_UNREACHABLE"],
    ["PUT", 2, "200"],
  ])(`when ${name} after a %s has arrived, the service sees %i of it`, async ([method, times, result]) => {
    [seen, mishap] = [[], loseReply];
    const reply = await request(stack.url("orders"), { method, body: "one order" });
    expect([seen, outcome(reply)]).toEqual([Array(times).fill(method), result]);
  });
}

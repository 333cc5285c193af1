import { randomUUID } from "node:crypto";
import { createSocket } from "node:dgram";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { listen } from "../../relay/agent/sdk.ts";
import { echo, request, startService } from "../harness/http.ts";
import { root } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { until } from "../harness/wait.ts";

const board = JSON.parse(readFileSync(join(root, "relay/deploy/grafana/relay.json"), "utf8"));
const queries = board.panels.flatMap(({ targets = [] }) => targets.map(({ expr }) => expr));

/** Each metric that a query selects, alone and with each label that it matches or groups by. */
function needsOf(query) {
  const grouped = /by \((\w+)\)/.exec(query)?.[1];
  const selectors = [...query.matchAll(/(\w+)\{([^}]*)\}/g)];
  // Every selector is narrowed to the chosen relays, so none is missed for want of braces.
  expect(query.match(/\b(piko|culvert|process|nodejs)_\w+/g)).toEqual(selectors.map(([, name]) => name));
  return selectors.flatMap(([, name, matchers]) => {
    const labels = [grouped, ...matchers.match(/\w+(?==)/g)].filter((label) => label && label !== "instance");
    return [name, ...labels.map((label) => `${name} ${label}`)];
  });
}

function exposedIn(text) {
  return [...text.matchAll(/^(\w+)(\{.*\})? /gm)].flatMap(([, name, labels = ""]) => [
    name,
    ...(labels.match(/\w+(?==")/g) ?? []).map((label) => `${name} ${label}`),
  ]);
}

test("a real relay exposes every metric and label that the Grafana dashboard queries", async () => {
  // Only a relay with an edge reports on its link, and only one without takes unsigned requests.
  const edge = await startService((_, response) => response.writeHead(503).end());
  const linking = startRelay(["--edge.url", edge.url, "--edge.secret", randomUUID()]);
  const first = await startRelay();
  const [second, linked] = await Promise.all([startRelay([], { join: first }), linking]);
  const tunnel = await listen("app", echo, { url: first.upstream });
  onTestFinished(async () => {
    await tunnel.close(0);
    await Promise.all([first.stop(), second.stop(), linked.stop(), edge.close()]);
  });

  // Some series appear only once there is something to count: a hop between relays, and a stray packet.
  await until(async () => (await second.request("app")).status === 200);
  const [host, port] = second.addresses.gossip.split(":");
  const socket = createSocket("udp4");
  await new Promise((resolve) => socket.send("not gossip", Number(port), host, resolve));
  socket.close();

  const needed = new Set(queries.flatMap(needsOf));
  needed.add(/\((\w+),/.exec(board.templating.list[1].query)[1]);
  expect(needed).toContain("piko_proxy_request_latency_seconds_bucket le");
  const missing = async () => {
    const pages = await Promise.all([second, linked].map(({ admin }) => request(`${admin}/metrics`)));
    const exposed = pages.flatMap(({ text }) => exposedIn(text));
    return [...needed].filter((need) => !exposed.includes(need));
  };
  await expect.poll(missing).toEqual([]);
});

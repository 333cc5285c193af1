import { setTimeout as sleep } from "node:timers/promises";
import { deploy, domain, mountDisk } from "../front-door/deployment.ts";
import { startCulvert } from "../harness/process.ts";
import { make } from "../ports/clients.ts";
import { failsOnly, guardsHold, noneWaits, noPostTwice } from "./claims.ts";
import { apiMark, login, startCountingService, startLoad } from "./load.ts";
import { underLoad } from "./scenarios.ts";

/** Well past the time after which a relay counts the edge as silent. */
const outageMs = 6000;
const endpoints = ["first", "second"];

/** An edge, two relays with TLS, and an agent at each. The agents ask for a password; the API adds a header. */
export async function startDoorRig(perSecond) {
  const service = await startCountingService();
  const disk = mountDisk();
  const site = await deploy({ state: disk?.state });
  const { token } = await make(site.edge, "/credentials");
  const modules = { type: "https", response_headers: { headers: { [apiMark]: "yes" } } };
  const { id } = await make(site.edge, "/endpoint_configurations", modules);
  await make(site.edge, "/reserved_domains", { domain: `*.${domain}`, https_endpoint_configuration_id: id });
  const agents = endpoints.map((endpoint, index) => {
    const urls = [index, 1 - index].map((each) => site.relays[each].upstream).join();
    const flags = ["--connect.url", urls, "--connect.token", token, "--basic-auth", login];
    return startCulvert(["agent", "http", endpoint, `${service.port}`, ...flags, "--access-log.disable"]);
  });
  for (const endpoint of endpoints) await site.answers(endpoint, [401, 401]);
  let turn = 0;
  const rig = {
    ...{ site, disk, deliveries: service.deliveries },
    /** The relays that clients are sent to. */
    open: [0, 1],
    load() {
      const entry = (endpoint) => {
        const index = rig.open[Math.floor(turn++ / 2) % rig.open.length];
        const [url, options] = site.at(index, endpoint);
        return { name: `relay ${index}`, url, options };
      };
      return startLoad(endpoints, entry, perSecond, { guarded: true });
    },
    async stop() {
      await Promise.all([site.stop(), ...agents.map((agent) => agent.stop("SIGKILL"))]);
      service.close();
      disk?.unmount();
    },
  };
  return rig;
}

/** The load goes on through the outage, and until both relays have the edge again. */
const outage =
  (what, begin, end, waitMs = 1000) =>
  async (rig) => {
    const records = await underLoad(rig, async () => {
      await begin(rig);
      await sleep(outageMs);
      await end(rig);
      await rig.site.linked();
    });
    return [
      failsOnly(`${what} fails no request`, records),
      noneWaits(`none takes ${waitMs / 1000} s`, records, waitMs),
      guardsHold(records, rig.deliveries),
      noPostTwice(records, rig.deliveries),
    ];
  };

const startEdge = ({ site }) => site.edge.start();

/** Clients are kept from the relay while it is away, as a balancer would. Its agent moves to the other. */
async function restartRelayWithNoEdge(rig) {
  const { site } = rig;
  await site.edge.stop();
  rig.open = [0];
  await site.relays[1].process.stop();
  await site.startRelay(1);
  rig.open = [0, 1];
}

const fillDisk = outage(
  "a full disk",
  ({ disk, site }) => disk.fill(site.edge),
  ({ disk }) => disk.free(),
);

export const outages = {
  "kill-edge": outage("kill -9 of the edge", ({ site }) => site.edge.stop(), startEdge),
  "freeze-edge": outage(
    "a frozen edge",
    ({ site }) => site.edge.signal("SIGSTOP"),
    ({ site }) => site.edge.signal("SIGCONT"),
  ),
  "restart-edge": outage("a restart of the edge", ({ site }) => site.edge.stop("SIGTERM"), startEdge),
  "restart-relay-alone": outage(
    "a relay's restart with the edge down",
    restartRelayWithNoEdge,
    startEdge,
    3000,
  ),
  "fill-disk": (rig) =>
    rig.disk
      ? fillDisk(rig)
      : [{ claim: "a full disk", held: false, detail: "not tried: mounting a tmpfs needs root on Linux" }],
};

import { freePort, request } from "../../harness/http.ts";
import { until } from "../../harness/wait.ts";
import { endpoint, loopback } from "../rig.ts";
import { openSite } from "../site.ts";

const quiet = ["--log.level", "error"];
/** Piko's timeouts bound a whole transfer, and would cut the long ones. */
const patient = "10m";

async function startServer(rig, name, args = [], ports = {}) {
  for (const port of ["proxy", "upstream", "admin", "cluster.gossip"]) ports[port] ??= await freePort();
  rig.run(name, process.env.PIKO_BIN, [
    ...["server", ...quiet, "--proxy.access-log.disable", "--grace-period", "1s", ...args],
    ...Object.entries(ports).flatMap(([port, number]) => [`--${port}.bind-addr`, loopback(number)]),
    ...["timeout", "http.read-timeout", "http.write-timeout"].flatMap((flag) => [`--proxy.${flag}`, patient]),
  ]);
  await until(async () => (await request(`http://${loopback(ports.admin)}/ready`)).status === 200, "Piko");
  return ports;
}

function startAgent(rig, url, args = []) {
  rig.run("agent", process.env.PIKO_BIN, [
    ...["agent", rig.protocol, endpoint, loopback(rig.servicePort), ...quiet, "--access-log.disable"],
    ...["--connect.url", url, "--timeout", patient, "--grace-period", "1s", ...args],
  ]);
}

/** Piko has no password check and adds no header. */
export async function pikoWithTls(rig) {
  const { certificate, authority } = await openSite(rig, { open: true });
  const tls = ["proxy", "upstream"].flatMap((port) => [
    ...[`--${port}.tls.cert`, certificate.certPath],
    ...[`--${port}.tls.key`, certificate.keyPath],
  ]);
  const { upstream } = await startServer(rig, "relay", tls, { proxy: rig.port });
  startAgent(rig, `https://${loopback(upstream)}`, ["--connect.tls.root-cas", authority.certPath]);
}

export async function piko(rig) {
  const server = await startServer(rig, "relay");
  startAgent(rig, `http://${loopback(await rig.linkTo(server.upstream))}`);
  Object.assign(rig, { port: server.proxy, upstreamPort: server.upstream });
  if (rig.protocol === "tcp") {
    rig.port = await freePort();
    const flags = ["--connect.url", `http://${loopback(server.proxy)}`, ...quiet];
    rig.run("forward", process.env.PIKO_BIN, ["forward", "tcp", loopback(rig.port), endpoint, ...flags]);
  }
  return server;
}

export async function twoPikos(rig) {
  const holder = await piko(rig);
  rig.port = (
    await startServer(rig, "first relay", ["--cluster.join", loopback(holder["cluster.gossip"])])
  ).proxy;
}

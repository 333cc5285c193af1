import { deepStrictEqual, throws } from "node:assert";
import { execFileSync, spawnSync } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, mkdirSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { makeAuthority } from "../harness/certificates.ts";
import { freePort, request } from "../harness/http.ts";
import { startCulvert, tempFolder } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { connectTcp, tcpServer } from "../harness/sockets.ts";
import { until } from "../harness/wait.ts";

export const domain = "culvert.test";
export const edgeSecret = "the edge secret of this test only";
const apiKey = "the-api-key-of-this-test-only";

/** A small file system of the caller's own; undefined where mounting one is not allowed. */
export function mountDisk() {
  const folder = tempFolder();
  if (spawnSync("mount", ["-t", "tmpfs", "-o", "size=48m", "tmpfs", folder]).status !== 0) return undefined;
  const [state, filler] = [join(folder, "state"), join(folder, "filler")];
  const reserve = join(state, "reserve");
  mkdirSync(state);
  return {
    state,
    /** Takes the edge's reserve as well, and returns once the edge refuses a write. */
    fill: (edge) =>
      until(async () => {
        for (const name of readdirSync(reserve)) rmSync(join(reserve, name), { force: true });
        throws(() => {
          for (;;) appendFileSync(filler, Buffer.alloc(1 << 20));
        }, /ENOSPC/);
        const reply = await edge.call("POST", "/credentials", { metadata: "m".repeat(4000) });
        deepStrictEqual(reply.json().error_code, "ERR_CULVERT_STORAGE_FULL");
        return true;
      }, "the edge's disk to be full"),
    free: () => rmSync(filler, { force: true }),
    unmount: () => void execFileSync("umount", ["--lazy", folder]),
  };
}

/** `culvert edge` at a port that outlasts its restarts. Signals go to its workerd too. */
async function prepareEdge({ state = tempFolder(), env, url = `https://${domain}` } = {}) {
  const port = await freePort();
  let run;
  let pids = [];
  const edge = {
    port,
    url: `http://127.0.0.1:${port}`,
    async start() {
      const flags = [
        "--state",
        state,
        "--bind-addr",
        `127.0.0.1:${port}`,
        "--url",
        url,
        "--grace-period",
        "0s",
      ];
      const secrets = {
        CULVERT_EDGE_SECRET: edgeSecret,
        CULVERT_STORAGE_KEY: edgeSecret,
        CULVERT_API_KEY: apiKey,
      };
      run = startCulvert(["edge", ...flags], { env: { ...secrets, ...env } });
      await run.waitFor(/edge ready/);
      const { pid } = run.child;
      pids = [
        pid,
        ...execFileSync("pgrep", ["-P", `${pid}`], { encoding: "utf8" })
          .split("\n")
          .filter(Boolean),
      ];
    },
    signal(name) {
      for (const pid of pids) process.kill(Number(pid), name);
    },
    async stop(signal = "SIGKILL") {
      if (signal === "SIGKILL") edge.signal(signal);
      pids = [];
      await run?.stop(signal);
    },
    call(method, path, body) {
      const headers = {
        host: new URL(url).host,
        authorization: `Bearer ${apiKey}`,
        "content-type": "application/json",
      };
      const options = {
        method,
        headers: { ...headers, "ngrok-version": "2" },
        body: body && JSON.stringify(body),
      };
      return request(`${edge.url}/_culvert/api${path}`, options);
    },
  };
  return edge;
}

/** Stands between relays and the edge. While `losing` is set, it cuts each call for the copy. */
async function startWire(port) {
  const wire = { losing: false };
  const server = tcpServer({ noDelay: true }, (relay) => {
    const edge = connectTcp({ host: "127.0.0.1", port, noDelay: true }).on("close", () => relay.destroy());
    relay.on("close", () => edge.destroy());
    relay.on("data", (chunk) =>
      wire.losing && chunk.includes("/link/copy ") ? relay.destroy() : edge.write(chunk),
    );
    edge.pipe(relay);
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return Object.assign(wire, { url: `http://127.0.0.1:${server.address().port}` });
}

export async function metricOf({ admin }, name) {
  const lines = (await request(`${admin}/metrics`)).text.split("\n");
  return Number(lines.find((line) => line.startsWith(`${name} `))?.slice(name.length));
}

/** An edge, and two relays with TLS ports. Only the second listens on TCP addresses, as both share a machine. */
export async function deploy({ relayArgs = [], ...edgeOptions } = {}) {
  const authority = makeAuthority();
  const { certPath, keyPath } = authority.issue("operator", `DNS:${domain},DNS:*.${domain}`);
  const edge = await prepareEdge(edgeOptions);
  const [wire, ...upstreamPorts] = await Promise.all([startWire(edge.port), freePort(), freePort()]);
  const relays = [];
  const folders = [tempFolder(), tempFolder()];
  const site = {
    ...{ authority, certPath, edge, wire, relays, folders },
    async startRelay(index, args = []) {
      await relays[index]?.stop();
      const flags = [
        ...["--edge.url", wire.url, "--edge.secret", edgeSecret, "--edge.copy-folder", folders[index]],
        ...["--upstream.bind-addr", `127.0.0.1:${upstreamPorts[index]}`, "--proxy.access-log.disable"],
        ...[
          "--ports.tls.bind-addr",
          "127.0.0.1:0",
          "--ports.tls.certs",
          certPath,
          "--ports.tls.keys",
          keyPath,
        ],
        ...["--ports.http.bind-addr", "127.0.0.1:0", "--ports.tcp.bind-host", "127.0.0.1"],
        ...(index === 0 ? ["--ports.tcp.disable"] : []),
      ];
      relays[index] = await startRelay([...flags, ...relayArgs, ...args], { join: relays[1 - index] });
      return relays[index];
    },
    /** Options for a request to a relay's TLS port. A name with no dot is under the domain. */
    at(index, name, options = {}) {
      const servername = name.includes(".") ? name : `${name}.${domain}`;
      const headers = { host: servername, ...options.headers };
      return [
        `https://${relays[index].addresses.tls}`,
        { servername, ca: authority.cert, ...options, headers },
      ];
    },
    get: (...where) => request(...site.at(...where)),
    /** The status at each relay, or "refused" for no TLS. */
    statuses: (name, options) =>
      Promise.all(
        [0, 1].map((index) =>
          site.get(index, name, options).then(
            ({ status }) => status,
            () => "refused",
          ),
        ),
      ),
    /** Waits until each relay answers with its status. */
    answers: (name, wanted, options) =>
      until(async () => {
        deepStrictEqual(await site.statuses(name, options), wanted);
        return true;
      }, `${name} to answer ${wanted}`),
    /** Until gossip has brought a name's tunnel, a relay that does not hold it asks the edge. */
    decides: (index, name) =>
      until(async () => {
        const decided = () =>
          metricOf(relays[index], 'culvert_front_door_requests_total{decided_by="relay"}');
        const before = await decided();
        await site.get(index, name);
        return (await decided()) > before;
      }, `relay ${index} to decide for ${name}`),
    linked: (value = 1) =>
      Promise.all(
        relays.map((relay) => until(async () => (await metricOf(relay, "culvert_edge_linked")) === value)),
      ),
    stop: () => Promise.all([edge, ...relays].map((part) => part.stop())),
  };
  await edge.start();
  await site.startRelay(0);
  await site.startRelay(1);
  return site;
}

import { randomBytes } from "node:crypto";
import { freePort, request } from "../harness/http.ts";
import { startCulvert } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";

export type PathName = "edge" | "door" | "relay" | "cluster";
export type Path = Awaited<ReturnType<typeof startPath>>;

/** `entry` is where clients come in; `holder` is the relay to which agents connect. */
async function startServers(name: PathName, flags: string[], edgeRelays: number) {
  if (name === "edge" || name === "door") {
    const door = name === "door" ? { door: "relay", env: { CULVERT_INSPECT: "off" } } : {};
    const stack = await startStack({ relays: edgeRelays, relayArgs: flags, ...door });
    const [holder] = stack.relays;
    const pids = { relay: holder.pid, workerd: stack.edgePid };
    return {
      entry: stack.edge,
      relays: stack.relays,
      holder,
      token: stack.authtoken,
      pids,
      stop: () => stack.stop(),
    };
  }
  const all = name === "cluster" ? [...flags, "--cluster.secret", randomBytes(32).toString("hex")] : flags;
  const holder = await startRelay(all);
  const entry = name === "cluster" ? await startRelay(all, { join: holder }) : holder;
  const pids = { relay: holder.process.child.pid, "entry relay": entry.process.child.pid };
  return {
    entry: entry.proxy,
    relays: [...new Set([holder, entry])],
    entryAdmin: entry.admin,
    holder,
    pids,
    stop: () => Promise.all([holder.stop(), entry.stop()]),
  };
}

/** One way from a client to a service, on real processes: through the edge, a relay's front door, one relay, or two. */
export async function startPath(name: PathName, relayFlags: string[] = [], { edgeRelays = 1 } = {}) {
  const { entry, entryAdmin, holder, relays, token, pids, stop }: any = await startServers(
    name,
    relayFlags,
    edgeRelays,
  );
  const port = Number(new URL(entry).port);
  const children = [];
  const start = (args, env?) => children[children.push(startCulvert(args, { env })) - 1];
  const origin = (endpoint) => `http://${endpoint}.localhost:${port}`;
  return {
    name,
    port,
    origin,
    token,
    pids,
    /** The one to which agents connect by default comes first. */
    relays,
    upstream: holder.upstream,
    admin: holder.admin,
    addresses: holder.addresses,

    /** Starts an agent, without waiting for it. */
    launch(endpoint, address, { flags = [], protocol = "http", env, url = holder.upstream }: any = {}) {
      const connect = ["--connect.url", url, ...(token ? ["--connect.token", token] : [])];
      return start(["agent", protocol, endpoint, `${address}`, ...connect, ...flags], env);
    },

    /** Starts an agent, and waits until clients can reach it. */
    async agent(endpoint, address, options?) {
      const agent = this.launch(endpoint, address, options);
      await agent.waitFor(/serving/);
      await this.known(endpoint);
      return agent;
    },

    /** Waits for gossip, without sending the service anything. */
    async known(endpoint) {
      if (name !== "cluster") return;
      const status = `${entryAdmin}/status/cluster/nodes/${holder.nodeId}`;
      await until(async () => (await request(status)).json().endpoints[endpoint]);
    },

    /** Starts `culvert forward`, and returns it with its local port. */
    async forward(endpoint) {
      const local = await freePort();
      const process = start(["forward", "tcp", `127.0.0.1:${local}`, endpoint, "--connect.url", entry]);
      await process.waitFor(new RegExp(`${local}`));
      return { port: local, process };
    },

    async stop() {
      await Promise.all(children.map((child) => child.stop("SIGKILL")));
      await stop();
    },
  };
}

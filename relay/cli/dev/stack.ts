import type { ChildProcess } from "node:child_process";
import { randomInt } from "node:crypto";
import { createServer } from "node:net";
import { resolve } from "node:path";
import { checkEdgeVariables } from "../../../shared/edge-variables.ts";
import { controlLabels } from "../../../shared/endpoint.ts";
import { keptToken } from "../api-client/kept-token.ts";
import { stopChild } from "../workerd/child.ts";
import { variablesFromEnvironment } from "../workerd/variables.ts";
import { startWorkerd } from "../workerd/workerd.ts";
import { DevFront } from "./front.ts";
import { startOwnCommand } from "./own-command.ts";
import { type DevSecrets, loadDevSecrets, saveDevSecrets } from "./secrets.ts";

export interface DevOptions {
  /** Undefined for 8080, or a free port if that is taken. With 0, every port is a free one. */
  port: number | undefined;
  stateFolder: string;
  relays: number;
  relayArgs: string[];
  verbose: boolean;
}

interface DevRelay {
  nodeId: string;
  pid: number;
  upstream: string;
  proxy: string;
  admin: string;
  /** Every listener, as `HOST:PORT`. */
  addresses: Record<string, string>;
}

/** The line that `culvert dev --json` prints. */
export interface DevInfo {
  edge: string;
  upstream: string;
  proxy: string;
  admin: string;
  api: string;
  apiKey: string;
  authtoken: string;
  dashboard: string;
  edgePid: number;
  relays: DevRelay[];
}

const usualPorts = {
  "proxy.bind-addr": 8000,
  "upstream.bind-addr": 8001,
  "admin.bind-addr": 8002,
  "cluster.gossip.bind-addr": 0,
  "ssh.bind-addr": 2022,
  "ports.tls.bind-addr": 8443,
};

/** Routine lines, and the warning about tunnels with no token, which loopback makes safe. */
const expected = /^\{"level":"info"|with no token"\}$/;

/** Whether nothing listens on this loopback port now. */
export function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer();
    server.once("error", () => resolve(false));
    server.listen(port, "127.0.0.1", () => server.close(() => resolve(true)));
  });
}

/** For stacks that run side by side. The system hands out ports from above these. */
function randomTcpRanges(): Record<string, string> {
  const first = 10_000 + 100 * randomInt(220);
  return {
    CULVERT_TCP_PORTS: `${first}-${first + 49}`,
    CULVERT_TCP_EPHEMERAL_PORTS: `${first + 50}-${first + 99}`,
  };
}

/** An edge and its relays on loopback. */
export class DevStack {
  /** Resolves if workerd ends. A relay may end without stopping the rest, as in production. */
  edgeEnded: Promise<unknown> | undefined;
  readonly #options: DevOptions;
  readonly #secrets: DevSecrets;
  readonly #children: ChildProcess[] = [];

  constructor(options: DevOptions) {
    this.#options = options;
    this.#secrets = loadDevSecrets(options.stateFolder);
  }

  async start(): Promise<DevInfo> {
    const { port, workerdPort, workerd } = await this.#startEdge();
    this.edgeEnded = new Promise((ended) => workerd.once("exit", ended));
    const edgeUrl = `http://127.0.0.1:${workerdPort}`;
    const api = `http://127.0.0.1:${port}/_culvert/api`;
    const [first, authtoken] = await Promise.all([this.#startRelay(1, edgeUrl, []), this.#authtoken(api)]);
    const join = ["--cluster.join", first.addresses.gossip ?? ""];
    const others = Array.from({ length: this.#options.relays - 1 }, (_, at) =>
      this.#startRelay(at + 2, edgeUrl, join),
    );
    const { upstream, proxy, admin } = first;
    const { apiKey } = this.#secrets;
    return {
      ...{ edge: `http://localhost:${port}`, upstream, proxy, admin, api, apiKey, authtoken },
      dashboard: `http://${controlLabels.dashboard}.localhost:${port}/#key=${apiKey}`,
      edgePid: workerd.pid as number,
      relays: [first, ...(await Promise.all(others))],
    };
  }

  /** Nothing is drained: every acknowledged write is on disk already, and Ctrl-C should be quick. */
  async stop(): Promise<void> {
    await Promise.all(this.#children.map((child) => stopChild(child, 0)));
  }

  async #startEdge(): Promise<{ port: number; workerdPort: number; workerd: ChildProcess }> {
    const front = new DevFront();
    const port = await front.listen(this.#options.port);
    const variables = {
      ...(this.#options.port === 0 && randomTcpRanges()),
      ...variablesFromEnvironment(),
      CULVERT_MODE: "dev",
      CULVERT_URL: `http://localhost:${port}`,
      CULVERT_EDGE_SECRET: this.#secrets.edgeSecret,
      CULVERT_STORAGE_KEY: this.#secrets.storageKey,
      CULVERT_API_KEY: this.#secrets.apiKey,
    };
    checkEdgeVariables(variables);
    const started = await startWorkerd({
      address: "127.0.0.1:0",
      stateFolder: this.#options.stateFolder,
      variables,
    });
    this.#children.push(started.child);
    front.workerdPort = started.port;
    return { port, workerdPort: started.port, workerd: started.child };
  }

  async #startRelay(number: number, edgeUrl: string, join: string[]): Promise<DevRelay> {
    const { port, relayArgs, verbose, stateFolder } = this.#options;
    const nodeId = `relay-${number}`;
    const args = [
      "relay",
      "--cluster.node-id",
      nodeId,
      "--edge.url",
      edgeUrl,
      "--upstream.allow-anonymous",
      ...join,
    ];
    args.push("--edge.copy-folder", resolve(stateFolder, "copies"));
    args.push("--ssh.host-key", resolve(stateFolder, "ssh_host_key"));
    // Every relay listens on every TCP address, so each needs an IP address of its own.
    args.push("--ports.tcp.bind-host", `127.0.0.${number}`);
    for (const [flag, usual] of Object.entries(usualPorts)) {
      const free = number === 1 && port !== 0 && (await isFree(usual));
      args.push(`--${flag}`, `127.0.0.1:${free ? usual : 0}`);
    }
    const variables = { CULVERT_EDGE_SECRET: this.#secrets.edgeSecret };
    const { child, ready } = startOwnCommand([...args, ...relayArgs], variables, {
      readyText: '"msg":"relay ready"',
      onLine(line) {
        if (verbose || !expected.test(line)) process.stderr.write(`${line}\n`);
      },
      failure: () => `${nodeId} did not start`,
    });
    this.#children.push(child);
    const { addresses } = JSON.parse(await ready) as Pick<DevRelay, "addresses">;
    const [upstream, proxy, admin] = ["upstream", "proxy", "admin"].map(
      (name) => `http://${addresses[name]}`,
    );
    return { nodeId, pid: child.pid, upstream, proxy, admin, addresses } as DevRelay;
  }

  async #authtoken(api: string): Promise<string> {
    const kept = await keptToken({ url: api, key: this.#secrets.apiKey }, this.#secrets, "culvert dev");
    if (kept.authtoken !== this.#secrets.authtoken)
      saveDevSecrets(this.#options.stateFolder, { ...this.#secrets, ...kept });
    return kept.authtoken;
  }
}

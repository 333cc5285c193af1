import type { ChildProcess } from "node:child_process";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { edgeErrors } from "../../../shared/errors/edge.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { spawnBound } from "../workerd/child.ts";
import { distFolder } from "../workerd/workerd.ts";

export interface DevRelay {
  nodeId: string;
  pid: number;
  upstream: string;
  proxy: string;
  admin: string;
  /** Every listener, as `HOST:PORT`. */
  addresses: Record<string, string>;
}

export interface DevRelayOptions {
  nodeId: string;
  edgeSecret: string;
  args: string[];
  /** Whether lines below the level of a warning are shown too. */
  verbose: boolean;
  onSpawn(child: ChildProcess): void;
}

/** Routine lines, and the warning about tunnels with no token, which loopback makes safe. */
const expected = /^\{"level":"info"|with no token"\}$/;

/** Runs `culvert relay` as a child, and resolves when it is ready. */
export function startDevRelay({
  nodeId,
  edgeSecret,
  args,
  verbose,
  onSpawn,
}: DevRelayOptions): Promise<DevRelay> {
  const command = [join(distFolder, "culvert.js"), "relay", "--cluster.node-id", nodeId, ...args];
  const child = spawnBound(process.execPath, command, {
    env: { ...process.env, CULVERT_EDGE_SECRET: edgeSecret },
    stdio: ["ignore", process.stderr, "pipe"],
  });
  onSpawn(child);
  return new Promise((resolve, reject) => {
    createInterface({ input: child.stderr as Readable }).on("line", (line) => {
      if (verbose || !expected.test(line)) process.stderr.write(`${line}\n`);
      if (!line.includes('"msg":"relay ready"')) return;
      const { addresses } = JSON.parse(line) as Pick<DevRelay, "addresses">;
      const [upstream, proxy, admin] = ["upstream", "proxy", "admin"].map(
        (name) => `http://${addresses[name]}`,
      );
      resolve({ nodeId, pid: child.pid, upstream, proxy, admin, addresses } as DevRelay);
    });
    child.once("close", () =>
      reject(new CulvertError(edgeErrors.LOCAL_EDGE_FAILED, `${nodeId} did not start`)),
    );
  });
}

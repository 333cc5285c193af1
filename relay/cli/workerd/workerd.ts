import type { ChildProcess } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import { edgeErrors } from "../../../shared/errors/edge.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { spawnBound, stopChild } from "./child.ts";
import { Reserve } from "./reserve.ts";
import { lockStateFolder } from "./state-lock.ts";
import { checkStorage, namingFullDisk } from "./storage-check.ts";
import { workerdConfig } from "./workerd-config.ts";

export interface WorkerdOptions {
  /** `HOST:PORT`. */
  address: string;
  stateFolder: string;
  /** The worker's `CULVERT_*` variables. */
  variables: Record<string, string>;
}

interface Listening {
  child: ChildProcess;
  port: number;
}

/** The build puts the worker beside the command. */
export const distFolder = dirname(fileURLToPath(import.meta.url));

/** Its inner address, and native stack traces that hold only addresses. */
const noise = /^(Listening on |stack: )/;

function workerdPath(): string {
  try {
    return (createRequire(import.meta.url)("workerd") as { default: string }).default;
  } catch (cause) {
    throw new CulvertError(edgeErrors.LOCAL_EDGE_FAILED, "workerd is not installed for this platform", {
      cause,
    });
  }
}

/** Runs the worker on workerd itself, which has no development or debugging routes. Resolves once its Store is open. */
export async function startWorkerd(options: WorkerdOptions): Promise<Listening> {
  const { address, stateFolder, variables } = options;
  // The log may be on a full disk too.
  process.stderr.on("error", () => {});
  const reserve = new Reserve(stateFolder);
  reserve.makeRoomToStart();
  let started: Listening | undefined;
  try {
    started = await spawnWorkerd(options, reserve.folder);
    await checkStorage(address.replace(/:\d+$/, ""), started.port, variables.CULVERT_EDGE_SECRET ?? "");
  } catch (error) {
    if (started) await stopChild(started.child, 0);
    throw namingFullDisk(error, stateFolder);
  }
  reserve.tend();
  return started;
}

function spawnWorkerd(
  { address, stateFolder, variables }: WorkerdOptions,
  reserveFolder: string,
): Promise<Listening> {
  const objects = join(stateFolder, "objects");
  for (const folder of [objects, reserveFolder]) mkdirSync(folder, { recursive: true, mode: 0o700 });
  lockStateFolder(stateFolder);
  const configPath = join(stateFolder, "workerd.capnp");
  writeFileSync(configPath, workerdConfig(Object.keys(variables), true));
  const args = [
    ...["serve", configPath, "--control-fd=3", `--import-path=${distFolder}`],
    ...[`--socket-addr=http=${address}`, `--directory-path=state=${objects}`],
    `--directory-path=reserve=${reserveFolder}`,
  ];
  const child = spawnBound(workerdPath(), args, {
    env: { ...process.env, ...variables },
    stdio: ["ignore", process.stderr, "pipe", "pipe"],
  });

  return new Promise((resolve, reject) => {
    let complaint = "";
    const collect = (text: Buffer): void => {
      complaint += text;
    };
    child.stderr?.on("data", collect);
    (child.stdio[3] as Readable).once("data", (listening: Buffer) => {
      createInterface({ input: child.stderr?.off("data", collect) as Readable }).on("line", (line) => {
        if (!noise.test(line)) process.stderr.write(`${line}\n`);
      });
      resolve({ child, port: (JSON.parse(String(listening)) as { port: number }).port });
    });
    child.once("error", reject);
    child.once("close", () => {
      const detail = /already in use/i.test(complaint)
        ? `${address} is in use`
        : complaint.trim().slice(0, 2000);
      reject(new CulvertError(edgeErrors.LOCAL_EDGE_FAILED, detail));
    });
  });
}

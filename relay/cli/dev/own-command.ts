import type { ChildProcess } from "node:child_process";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { edgeErrors } from "../../../shared/errors/edge.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { spawnBound } from "../workerd/child.ts";
import { distFolder } from "../workerd/workerd.ts";

/**
 * Runs `culvert` as a child. `ready` is the first line of its output that holds `readyText`. A `detached` one does not
 * get the terminal's signals.
 */
export function startOwnCommand(
  args: string[],
  variables: Record<string, string>,
  output: { readyText: string; onLine(line: string): void; failure(): string },
  detached = false,
): { child: ChildProcess; ready: Promise<string> } {
  const child = spawnBound(process.execPath, [join(distFolder, "culvert.js"), ...args], {
    env: { ...process.env, ...variables },
    stdio: ["ignore", "pipe", "pipe"],
    detached,
  });
  const ready = new Promise<string>((resolve, reject) => {
    for (const input of [child.stdout, child.stderr] as Readable[]) {
      createInterface({ input }).on("line", (line) => {
        output.onLine(line);
        if (line.includes(output.readyText)) resolve(line);
      });
    }
    child.once("close", () => reject(new CulvertError(edgeErrors.LOCAL_EDGE_FAILED, output.failure())));
  });
  return { child, ready };
}

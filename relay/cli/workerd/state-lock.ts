import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { edgeErrors } from "../../../shared/errors/edge.ts";
import { CulvertError } from "../../../shared/errors/error.ts";

/** A process id can be used again after a crash, so on Linux a process is named by its start time too. */
function identify(pid: number): string | undefined {
  try {
    if (process.platform !== "linux") return process.kill(pid, 0) && String(pid);
    const [state, ...fields] = readFileSync(`/proc/${pid}/stat`, "utf8")
      .replace(/^.*\) /s, "")
      .split(" ");
    return state === "Z" ? undefined : `${pid} ${fields[18]}`;
  } catch {
    return undefined;
  }
}

/**
 * Holds the folder until this process ends, or calls what is returned. Two runtimes on one folder would each think
 * they own every object.
 */
export function lockStateFolder(folder: string): () => void {
  const path = join(folder, "lock");
  const self = identify(process.pid) ?? "";
  try {
    writeFileSync(path, self, { flag: "wx" });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw error;
    const holder = readFileSync(path, "utf8");
    const pid = Number.parseInt(holder, 10);
    if (pid !== process.pid && identify(pid) === holder) {
      throw new CulvertError(edgeErrors.BAD_STATE_FOLDER, `process ${pid} is using ${folder}`);
    }
    writeFileSync(path, self);
  }
  const release = (): void => {
    process.off("exit", release);
    rmSync(path, { force: true });
  };
  process.once("exit", release);
  return release;
}

import { type ChildProcess, type SpawnOptions, spawn } from "node:child_process";

/** Starts a child that does not outlive this process, even if this one is killed outright. */
export function spawnBound(command: string, args: string[], options: SpawnOptions): ChildProcess {
  const child = spawn(command, args, options);
  const kill = (): boolean => child.kill("SIGKILL");
  process.once("exit", kill);
  child.once("exit", () => process.off("exit", kill));
  // Windows ends a process's children with it. Elsewhere a shell waits for our end of a pipe to close.
  if (process.platform !== "win32" && child.pid !== undefined) {
    const script = 'trap "" INT TERM HUP; read _; kill -9 "$1"';
    const watcher = spawn("/bin/sh", ["-c", script, "culvert-watcher", String(child.pid)], {
      stdio: ["pipe", "ignore", "ignore"],
      // A kill of our whole group must not take the watcher and miss the child.
      detached: options.detached,
    });
    watcher.on("error", () => {});
    child.once("exit", () => watcher.kill("SIGKILL"));
  }
  return child;
}

/** Resolves once it has ended. After `graceMs` it is killed. */
export async function stopChild(child: ChildProcess, graceMs: number): Promise<void> {
  if (child.exitCode !== null || child.signalCode !== null) return;
  const ended = new Promise((resolve) => child.once("exit", resolve));
  const timer = setTimeout(() => child.kill("SIGKILL"), graceMs);
  if (graceMs > 0) child.kill("SIGTERM");
  await ended;
  clearTimeout(timer);
}

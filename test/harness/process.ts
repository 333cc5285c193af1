import { spawn } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("../..", import.meta.url));
export const culvertPath = join(root, "dist/culvert.js");

const running = new Set();
const folders = [];

/** Ends what a failed test left behind. */
export function cleanUp() {
  for (const child of running) child.kill("SIGKILL");
  for (const folder of folders.splice(0)) rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
}
process.on("exit", cleanUp);

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), "culvert-test-"));
  folders.push(folder);
  return folder;
}

/** Starts a program and keeps what it prints. */
export function startProcess(command, args, options = {}) {
  const child = spawn(command, args, { stdio: "pipe", ...options, env: { ...process.env, ...options.env } });
  running.add(child);
  const watchers = new Set();
  const handle = {
    child,
    stdout: "",
    stderr: "",
    /** Both streams, in order of arrival. */
    output: "",
    /** Resolves to the exit code, or the signal's name. */
    exited: new Promise((resolve) => {
      child.on("error", (error) => resolve(error.code));
      child.on("close", (code, signal) => resolve(code ?? signal));
    }).finally(() => running.delete(child)),
    /** Resolves to the first match in its output; rejects if it ends without one. */
    waitFor(pattern) {
      return new Promise((resolve, reject) => {
        const look = () => {
          const match = pattern.exec(handle.output);
          if (match && watchers.delete(look)) resolve(match);
        };
        watchers.add(look);
        look();
        handle.exited.then((end) => reject(new Error(`ended (${end}) before ${pattern}:\n${handle.output}`)));
      });
    },
    stop(signal = "SIGTERM") {
      child.kill(signal);
      return handle.exited;
    },
  };
  for (const name of ["stdout", "stderr"]) {
    child[name]?.setEncoding("utf8").on("data", (text) => {
      handle[name] += text;
      handle.output += text;
      for (const look of watchers) look();
    });
  }
  return handle;
}

/** Starts the built command, away from the settings of whoever runs the tests. */
export function startCulvert(args, { command = culvertPath, ...options } = {}) {
  const env = { XDG_CONFIG_HOME: tempFolder(), XDG_STATE_HOME: tempFolder(), ...options.env };
  return startProcess(process.execPath, [command, ...args], { ...options, env });
}

/** Runs the built command to its end. */
export async function runCulvert(args, options) {
  const run = startCulvert(args, options);
  const code = await run.exited;
  return { code, stdout: run.stdout, stderr: run.stderr, output: run.output };
}

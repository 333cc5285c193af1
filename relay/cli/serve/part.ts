import type { ChildProcess } from "node:child_process";
import { deployLimits } from "../../../shared/limits/deploy.ts";
import { backoffMs } from "../../../shared/retry.ts";
import { startOwnCommand } from "../dev/own-command.ts";
import { stopChild } from "../workerd/child.ts";
import { logLine } from "../workerd/log.ts";

const { restartFirstMs, restartLongestMs } = deployLimits;

/** The edge or the relay: a child that, once it has been ready, is started again whenever it ends. */
export class Part {
  readonly #name: "edge" | "relay";
  #child: ChildProcess | undefined;
  #timer: NodeJS.Timeout | undefined;
  #stopping = false;
  #failures = 0;

  constructor(name: "edge" | "relay") {
    this.#name = name;
  }

  get pid(): number | undefined {
    return this.#child?.pid;
  }

  /** Resolves to its listeners. `pinning` gives the flags that make a later start take the same ones. */
  async start(
    args: string[],
    variables: Record<string, string>,
    pinning: (addresses: Record<string, string>) => string[],
  ): Promise<Record<string, string>> {
    const { addresses } = JSON.parse(await this.#spawn(args, variables));
    this.#keepUp([...args, ...pinning(addresses)], variables);
    return addresses;
  }

  async stop(graceMs: number): Promise<void> {
    this.#stopping = true;
    clearTimeout(this.#timer);
    if (this.#child) await stopChild(this.#child, graceMs);
  }

  #spawn(args: string[], variables: Record<string, string>): Promise<string> {
    const output = {
      readyText: `"msg":"${this.#name} ready"`,
      onLine: (line: string) => void process.stderr.write(`${line}\n`),
      failure: () => `the ${this.#name} did not start, for the reason above`,
    };
    // Ctrl-C must reach only us: the parts stop in order, and a relay takes a second signal as "do not drain".
    const detached = process.platform !== "win32";
    const { child, ready } = startOwnCommand([this.#name, ...args], variables, output, detached);
    this.#child = child.on("error", (error) => this.#report({ msg: error.message }));
    return ready;
  }

  #keepUp(args: string[], variables: Record<string, string>): void {
    const startedMs = performance.now();
    // A child that could not be spawned closes without an exit.
    this.#child?.once("close", (code, signal) => {
      if (this.#stopping) return;
      if (performance.now() - startedMs > restartLongestMs) this.#failures = 0;
      const waitMs = backoffMs(this.#failures++, restartFirstMs, restartLongestMs);
      this.#report({ ended: signal ?? code, waitMs, msg: `the ${this.#name} has ended; starting it again` });
      this.#timer = setTimeout(() => {
        this.#spawn(args, variables).catch(() => {});
        this.#keepUp(args, variables);
      }, waitMs);
    });
  }

  #report(fields: object): void {
    logLine("serve", "error", { part: this.#name, ...fields });
  }
}

import { spawn } from "node:child_process";
import type { Logger } from "pino";
import { CulvertError } from "../../../shared/errors/error.ts";
import { sshErrors } from "../../../shared/errors/ssh.ts";
import { sshLimits } from "../../../shared/limits/ssh.ts";

export type SetupArguments = [kind: "tcp" | "sock", endpoint: string, address: string];

const hasGroups = process.platform !== "win32";

/** The operator's program, which tells some other proxy where each forward listens. */
export class SetupCommand {
  readonly #program: string;
  readonly #timeoutMs: number;
  readonly #log: Logger;
  /** The last run queued for each endpoint. They take turns, so an old close never undoes a new open. */
  readonly #queues = new Map<string, Promise<unknown>>();

  constructor(program: string, timeoutMs: number, log: Logger) {
    this.#program = program;
    this.#timeoutMs = timeoutMs;
    this.#log = log;
  }

  /** Even if it rejects, the program may have done half its work: call `close` all the same. */
  async open(args: SetupArguments): Promise<void> {
    const failure = await this.#enqueue("open", args);
    if (failure) throw new CulvertError(sshErrors.SSH_SETUP_FAILED, failure);
  }

  async close(args: SetupArguments): Promise<void> {
    await this.#enqueue("close", args);
  }

  async #enqueue(action: string, args: SetupArguments): Promise<string | undefined> {
    const key = args[1].toLowerCase();
    const turn = Promise.resolve(this.#queues.get(key))
      .then(() => this.#run([action, ...args]))
      .catch((error: NodeJS.ErrnoException) => ({
        failure: `it could not be run (${error.code})`,
        output: "",
      }));
    this.#queues.set(key, turn);
    const { failure, output } = await turn;
    if (this.#queues.get(key) === turn) this.#queues.delete(key);
    const fields = { args: [action, ...args], reason: failure, output };
    if (failure) this.#log.error(fields, "setup command failed");
    else this.#log.info(fields, "setup command ran");
    return failure;
  }

  #run(args: string[]): Promise<{ failure?: string; output: string }> {
    return new Promise((resolve, reject) => {
      const env = Object.fromEntries(
        Object.entries(process.env).filter(([name]) => !name.startsWith("CULVERT_")),
      );
      // In a group of its own, it outlives the Ctrl-C that stops the relay, and its children can be ended too.
      const child = spawn(this.#program, args, {
        env,
        detached: hasGroups,
        stdio: ["ignore", "pipe", "pipe"],
      });
      child.on("error", reject);
      const { pid } = child;
      if (pid === undefined) return;
      let output = "";
      for (const stream of [child.stdout, child.stderr]) {
        stream.setEncoding("utf8").on("data", (text: string) => {
          output = (output + text).slice(0, sshLimits.setupOutputChars);
        });
      }
      let late = false;
      const timer = setTimeout(() => {
        late = true;
        try {
          process.kill(hasGroups ? -pid : pid, "SIGKILL");
        } catch {
          resolve({ failure: "it ran too long, and could not be stopped", output });
        }
      }, this.#timeoutMs);
      // Not `close`: a daemon that it starts may keep the pipes for ever.
      child.on("exit", (code, signal) => {
        clearTimeout(timer);
        const failure = late
          ? `it ran for over ${this.#timeoutMs} ms`
          : `it ended with ${signal ?? `status ${code}`}`;
        setImmediate(() => resolve({ failure: code === 0 ? undefined : failure, output }));
      });
    });
  }
}

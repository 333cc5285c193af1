import { readFileSync, statSync } from "node:fs";
import type { Logger } from "pino";
import { sshLimits } from "../../../shared/limits/ssh.ts";
import { type AuthorizedKeys, decodeAuthorizedKeys, parseAuthorizedKeys } from "./authorized-keys.ts";
import type { KeyOptions } from "./key-options.ts";

/**
 * authorized_keys as it is now. It is polled by path, which follows renames and swapped links. While it
 * cannot be read, none of its keys logs in and no tunnel is ended; a missing file is an empty one.
 */
export class KeyFile {
  readonly #path: string;
  readonly #log: Logger;
  readonly #timer: NodeJS.Timeout;
  #keys: AuthorizedKeys["keys"] | undefined;
  #version = "";
  #polledVersion = "";
  #failure = "";

  /** `onSteady` runs at each poll that finds the file unchanged, so never in the middle of a save. */
  constructor(path: string, log: Logger, onSteady: () => void) {
    this.#path = path;
    this.#log = log;
    this.refresh();
    this.#timer = setInterval(() => {
      this.refresh();
      if (this.#keys && this.#version === this.#polledVersion) onSteady();
      this.#polledVersion = this.#version;
    }, sshLimits.authorizedKeysPollMs).unref();
  }

  /** Undefined if the file does not list the key, and empty if it refuses it. */
  linesOf(key: string): KeyOptions[] | undefined {
    return this.#keys?.get(key);
  }

  refresh(): void {
    const path = this.#path;
    try {
      const stat = statSync(path, { throwIfNoEntry: false });
      const version = stat ? `${stat.ino} ${stat.size} ${stat.mtimeMs} ${stat.ctimeMs}` : "missing";
      if (this.#keys && version === this.#version) return;
      if (stat && (!stat.isFile() || stat.size > sshLimits.authorizedKeysBytes)) {
        throw new Error(`it must be a file of at most ${sshLimits.authorizedKeysBytes} bytes`);
      }
      const text = stat ? decodeAuthorizedKeys(readFileSync(path), path) : "";
      const { keys, problems } = parseAuthorizedKeys(text, path);
      [this.#keys, this.#version, this.#failure] = [keys, version, ""];
      for (const problem of problems.slice(0, 100))
        this.#log.warn({ problem }, "bad line in authorized_keys");
      if (stat) this.#log.info({ path, keys: keys.size }, "read authorized_keys");
      else this.#log.warn({ path }, "authorized_keys does not exist");
    } catch (error) {
      const { message } = error as Error;
      if (message !== this.#failure)
        this.#log.error({ path, reason: message }, "cannot read authorized_keys");
      [this.#keys, this.#failure] = [undefined, message];
    }
  }

  close(): void {
    clearInterval(this.#timer);
  }
}

import type { Connection, ServerChannel, Session } from "ssh2";
import { CulvertError } from "../../../shared/errors/error.ts";
import { sshErrors } from "../../../shared/errors/ssh.ts";
import { type Command, parseCommand, usage } from "./command.ts";
import type { Identity } from "./login.ts";
import { Terminal } from "./terminal.ts";
import { afterRoundTrip, usable } from "./wire.ts";

/** Logging in under this name promises that no modules will be asked for. */
export const noModulesUser = "no-modules";

export interface IntentListener {
  /** The command is known or the first round trip is over, so waiting forwards may be able to go on. */
  advance(): void;
  end(reason?: unknown): void;
}

/**
 * Finds out what a client wants its forwards to be. They arrive before the command that holds their
 * modules, and with `-N` no command follows. So `command` is set only by something that the client said:
 * the command itself, a shell request, `no-more-sessions` with no session open, or the user name.
 * Time passing never sets it.
 */
export class Intent {
  command: Command | undefined;
  terminal: Terminal | undefined;
  /** Whether all that the client sent straight after logging in has been handled. */
  settled = false;
  hasSession = false;
  readonly #client: Connection;
  readonly #identity: Identity;
  readonly #listener: IntentListener;

  constructor(client: Connection, identity: Identity, listener: IntentListener) {
    this.#client = client;
    this.#identity = identity;
    this.#listener = listener;
    client.on("session", (accept, reject) => (this.hasSession ? reject() : this.#attend(accept())));
    afterRoundTrip(client, () => {
      this.settled = true;
      if (!this.hasSession && this.exclusive) this.command = {};
      listener.advance();
    });
  }

  /** False while other ssh commands, each with modules of its own, might share the connection. */
  get exclusive(): boolean {
    return this.#client.noMoreSessions || this.#identity.user === noModulesUser;
  }

  #attend(session: Session): void {
    this.hasSession = true;
    let pty = false;
    const begin = (channel: ServerChannel | undefined, line: string): void => {
      if (!channel) return;
      if (usable(channel)) this.terminal = new Terminal(channel, pty, () => this.#listener.end());
      try {
        this.#adopt(parseCommand(line));
      } catch (error) {
        this.#listener.end(error);
      }
    };
    session.on("pty", (accept, reject) => {
      pty = this.#identity.options?.pty ?? true;
      (pty ? accept : reject)?.();
    });
    session.on("shell", (accept) => begin(accept(), ""));
    session.on("exec", (accept, _reject, { command }) => begin(accept(), command));
    session.on("subsystem", () => {
      this.#listener.end(new CulvertError(sshErrors.SSH_BAD_COMMAND, "there is no file transfer here"));
    });
    session.on("close", () => this.#listener.end());
  }

  #adopt(command: Command | "help"): void {
    if (command === "help") {
      this.terminal?.print(usage);
      this.#listener.end();
    } else if (this.command || (command.policy && this.#identity.user === noModulesUser)) {
      const detail = `the user ${noModulesUser} can give no modules, and no command once it is serving`;
      throw new CulvertError(sshErrors.SSH_BAD_COMMAND, detail);
    } else {
      this.command = command;
      this.#listener.advance();
    }
  }
}

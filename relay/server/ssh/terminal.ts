import type { ServerChannel } from "ssh2";
import type { CulvertError } from "../../../shared/errors/error.ts";

const ctrlC = 3;
const ctrlD = 4;

/** One line, with nothing in it that a terminal would act on. */
export function describeError({ code, message, kind }: CulvertError): string {
  return `${code}: ${message}. ${kind.help}`.replace(/\p{Cc}/gu, "?");
}

/** A session's channel, used only to show text. */
export class Terminal {
  readonly #channel: ServerChannel;
  readonly #pty: boolean;

  constructor(channel: ServerChannel, pty: boolean, onInterrupt: () => void) {
    this.#channel = channel;
    this.#pty = pty;
    for (const stream of [channel, channel.stderr]) stream.on("error", () => {});
    // With a pty, ssh sends these keys on and gets no signal. The end of input means nothing: services have none.
    channel.on("data", (keys: Buffer) => {
      if (pty && (keys.includes(ctrlC) || keys.includes(ctrlD))) onInterrupt();
    });
  }

  print(text: string): void {
    if (this.#channel.writable) this.#channel.write(this.#lines(text));
  }

  /** Makes ssh exit, with status 1 if there is an error. */
  finish(error?: CulvertError): void {
    if (error) this.#channel.stderr.write(this.#lines(`${describeError(error)}\n`));
    this.#channel.exit(error ? 1 : 0);
    this.#channel.end();
  }

  #lines(text: string): string {
    return this.#pty ? text.replaceAll("\n", "\r\n") : text;
  }
}

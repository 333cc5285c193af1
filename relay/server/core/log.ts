import type { Writable } from "node:stream";
import { type Logger, pino } from "pino";
import { relayLimits } from "../../../shared/limits/relay.ts";
import { flushLogs, isoTime, LogQueue } from "../../http1/log-queue.ts";
import type { LogConfig } from "../config/sections.ts";

/** While the queue is being written: the time of the entry in hand, and the text so far for each log. */
let batch: { atMs: number; texts: Map<(text: string) => void, string> } | undefined;

const queue = new LogQueue<[atMs: number, log: () => void]>((entries) => {
  const texts = new Map<(text: string) => void, string>();
  for (const [atMs, log] of entries) {
    batch = { atMs, texts };
    log();
  }
  batch = undefined;
  for (const [send, text] of texts) send(text);
});

/** Calls `log` in a moment. Its lines keep this time, and their place among the others. */
export function logLater(log: () => void): void {
  queue.add([Date.now(), log]);
}

export function exitOnceLogged(): void {
  flushLogs();
  process.stderr.write("", () => process.exit(0));
}

/**
 * JSON lines on stderr with Piko's fields: `level`, `ts`, `subsystem`, `msg`.
 * `log.child({ subsystem: "gossip" })` logs at every level if `log.subsystems` names it.
 */
export function createLog(config: LogConfig, output: Writable = process.stderr): Logger {
  let dropped = 0;
  // Node queues without end for a pipe that is not being read.
  const send = (text: string): void => {
    const behind = output.writableLength > relayLimits.logBacklogBytes;
    if (!behind) return void output.write(text);
    if (dropped === 0) output.once("drain", reportDropped);
    dropped += text.split("\n").length - 1;
  };
  const write = (line: string): void => {
    if (batch) return void batch.texts.set(send, (batch.texts.get(send) ?? "") + line);
    queue.flush();
    send(line);
  };
  const reportDropped = (): void => {
    root.warn({ subsystem: "main", dropped }, "log lines were dropped, as the reader was slow");
    dropped = 0;
  };
  const levelOf = (subsystem: string): string =>
    config.subsystems.includes(subsystem) ? "debug" : config.level;
  const root: Logger = pino(
    {
      base: undefined,
      timestamp: () => `,"ts":"${isoTime(batch?.atMs ?? Date.now())}"`,
      formatters: { level: (level) => ({ level }) },
    },
    { write },
  );
  // Each subsystem descends from the root, because pino would repeat the key in a child of a child.
  const forSubsystem = (bindings: { subsystem: string }): Logger => {
    const log: Logger = root.child(bindings, { level: levelOf(bindings.subsystem) });
    log.child = function (this: Logger, more, options) {
      if (typeof more.subsystem === "string") return forSubsystem({ ...this.bindings(), ...more } as never);
      return root.child.call(this, more, options as never);
    } as Logger["child"];
    return log;
  };
  return forSubsystem({ subsystem: "main" });
}

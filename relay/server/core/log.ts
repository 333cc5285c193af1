import type { Writable } from "node:stream";
import { type Logger, pino } from "pino";
import { relayLimits } from "../../../shared/limits/relay.ts";
import type { LogConfig } from "../config/sections.ts";

/**
 * JSON lines on stderr with Piko's fields: `level`, `ts`, `subsystem`, `msg`.
 * `log.child({ subsystem: "gossip" })` logs at every level if `log.subsystems` names it.
 */
export function createLog(config: LogConfig, output: Writable = process.stderr): Logger {
  let dropped = 0;
  // Node queues without end for a pipe that is not being read.
  const write = (line: string): void => {
    const behind = output.writableLength > relayLimits.logBacklogBytes;
    if (!behind) output.write(line);
    else if (dropped++ === 0) output.once("drain", reportDropped);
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
      timestamp: () => `,"ts":"${new Date().toISOString()}"`,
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

import { createWriteStream, openSync } from "node:fs";
import type { Writable } from "node:stream";
import { agentLimits } from "../../../shared/limits/agent.ts";
import { invalidTunnel } from "../spec/spec.ts";
import { visible } from "./visible.ts";

export const levels = ["debug", "info", "warn", "error"] as const;
export type Level = (typeof levels)[number];

export interface LogSettings {
  level: Level;
  /** These log at every level. */
  subsystems: string[];
  format: "json" | "text";
  /** `stdout`, `stderr`, `false` or the path of a file. */
  destination: string;
}

function open(destination: string): Writable | undefined {
  if (destination === "false") return undefined;
  if (destination === "stdout" || destination === "stderr") return process[destination];
  try {
    return createWriteStream("", { fd: openSync(destination, "a", 0o600) });
  } catch (error) {
    throw invalidTunnel(`cannot write the log to ${destination}: ${(error as NodeJS.ErrnoException).code}`);
  }
}

function textValue(value: unknown): string {
  return typeof value === "string" && /^[^\s"=]+$/.test(value) ? value : JSON.stringify(value);
}

/**
 * Lines in Piko's JSON form or as plain text, written once per turn of the event loop. The relay's logger
 * would do, but loading it takes a good part of an agent's whole start.
 */
export class Log {
  readonly settings: LogSettings;
  /** Also gets warnings and errors, for the terminal view. */
  onProblem: ((message: string) => void) | undefined;
  readonly #output: Writable | undefined;
  #pending = "";
  #time = "";
  #dropped = 0;

  constructor(settings: LogSettings) {
    this.settings = settings;
    // A reader that goes away must not take the tunnels with it.
    this.#output = open(settings.destination)?.on("error", () => {});
  }

  enabled(level: Level, subsystem: string): boolean {
    const { level: lowest, subsystems } = this.settings;
    const wanted = levels.indexOf(level) >= levels.indexOf(lowest) || subsystems.includes(subsystem);
    return wanted && this.#output !== undefined;
  }

  write(level: Level, subsystem: string, message: string, fields: Record<string, unknown> = {}): void {
    if (subsystem === "main" && (level === "warn" || level === "error")) this.onProblem?.(message);
    if (this.enabled(level, subsystem)) this.record(level, subsystem, message, fields);
  }

  /** Writes whatever the level. */
  record(level: Level, subsystem: string, msg: string, fields: Record<string, unknown>): void {
    if (!this.#output) return;
    if (this.#output.writableLength > agentLimits.logBacklogBytes) {
      this.#dropped++;
      return;
    }
    if (this.#pending === "") {
      this.#time = new Date().toISOString();
      setImmediate(() => this.flush());
    }
    let line: string;
    if (this.settings.format === "json") {
      line = JSON.stringify({ level, ts: this.#time, subsystem, msg, ...fields });
    } else {
      line = `${this.#time} ${level.padEnd(5)} ${msg}`;
      for (const key in fields) if (fields[key] !== undefined) line += ` ${key}=${textValue(fields[key])}`;
    }
    this.#pending += `${visible(line)}\n`;
    const dropped = this.#dropped;
    this.#dropped = 0;
    if (dropped > 0)
      this.record("warn", "main", "log lines were dropped, as the reader was slow", { dropped });
  }

  flush(): void {
    if (this.#pending !== "") this.#output?.write(this.#pending);
    this.#pending = "";
  }
}

import { createWriteStream, openSync } from "node:fs";
import type { Writable } from "node:stream";
import { agentLimits } from "../../../shared/limits/agent.ts";
import { isoTime, LogQueue } from "../../http1/log-queue.ts";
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

type Fields = Record<string, unknown>;

interface Entry {
  atMs: number;
  level: Level;
  subsystem: string;
  message: string;
  fields: Fields | (() => Fields);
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
 * Lines in Piko's JSON form or as plain text. The relay's logger would do, but loading it takes a good part of
 * an agent's whole start.
 */
export class Log {
  readonly settings: LogSettings;
  /** Also gets warnings and errors, for the terminal view. */
  onProblem: ((message: string) => void) | undefined;
  readonly #output: Writable | undefined;
  readonly #queue = new LogQueue<Entry>((entries) =>
    this.#output?.write(entries.map((entry) => `${visible(this.#lineOf(entry))}\n`).join("")),
  );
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

  write(level: Level, subsystem: string, message: string, fields: Fields = {}): void {
    if (subsystem === "main" && (level === "warn" || level === "error")) this.onProblem?.(message);
    if (this.enabled(level, subsystem)) this.record(level, subsystem, message, fields);
  }

  /** Writes whatever the level. A function is called when the line is made, a moment later. */
  record(level: Level, subsystem: string, message: string, fields: Fields | (() => Fields)): void {
    if (!this.#output) return;
    if (this.#output.writableLength > agentLimits.logBacklogBytes) {
      this.#dropped++;
      return;
    }
    this.#queue.add({ atMs: Date.now(), level, subsystem, message, fields });
    const dropped = this.#dropped;
    this.#dropped = 0;
    if (dropped > 0)
      this.record("warn", "main", "log lines were dropped, as the reader was slow", { dropped });
  }

  flush(): void {
    this.#queue.flush();
  }

  #lineOf({ atMs, level, subsystem, message, fields: given }: Entry): string {
    const fields = typeof given === "function" ? given() : given;
    const ts = isoTime(atMs);
    if (this.settings.format === "json")
      return JSON.stringify({ level, ts, subsystem, msg: message, ...fields });
    let line = `${ts} ${level.padEnd(5)} ${message}`;
    for (const key in fields) if (fields[key] !== undefined) line += ` ${key}=${textValue(fields[key])}`;
    return line;
  }
}

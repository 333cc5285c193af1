/** A line in the form of a relay's log. */
export function logLine(subsystem: "edge" | "serve", level: "info" | "error", fields: object): void {
  process.stderr.write(`${JSON.stringify({ level, ts: new Date(), subsystem, ...fields })}\n`);
}

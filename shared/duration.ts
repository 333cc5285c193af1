const unitMs: Record<string, number> = {
  ns: 1e-6,
  us: 1e-3,
  µs: 1e-3,
  μs: 1e-3,
  ms: 1,
  s: 1000,
  m: 60_000,
  h: 3_600_000,
  d: 86_400_000,
};
const term = /(\d+(?:\.\d*)?|\.\d+)(ns|us|µs|μs|ms|s|m|h|d)/y;

/** Milliseconds in a duration such as `1m30s`, or undefined. It is Go's grammar, with days; a bare whole number is seconds. */
export function parseDuration(text: string): number | undefined {
  const body = text.trim().replace(/^[+-]/, "").replace(/^\d+$/, "$&s");
  let totalMs = 0;
  term.lastIndex = 0;
  do {
    const [, amount, unit] = term.exec(body) ?? [];
    if (!unit) return undefined;
    totalMs += Number(amount) * (unitMs[unit] ?? 0);
  } while (term.lastIndex < body.length);
  if (!Number.isFinite(totalMs)) return undefined;
  return text.trim().startsWith("-") ? -totalMs : totalMs;
}

/** The shortest whole-unit spelling that `parseDuration` reads back. */
export function formatDuration(ms: number): string {
  if (ms === 0) return "0s";
  const unit = ["h", "m", "s"].find((name) => ms % (unitMs[name] ?? 1) === 0) ?? "ms";
  return `${ms / (unitMs[unit] ?? 1)}${unit}`;
}

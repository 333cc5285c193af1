import { createHash } from "node:crypto";

export interface PortRange {
  first: number;
  last: number;
}

/** Reads `FIRST-LAST`. Undefined if it is no range of ports. */
export function parsePortRange(text: string): PortRange | undefined {
  const [, first = 0, last = 0] = /^(\d+)-(\d+)$/.exec(text)?.map(Number) ?? [];
  return first >= 1 && first <= last && last <= 65_535 ? { first, last } : undefined;
}

export function inRange({ first, last }: PortRange, port: number): boolean {
  return port >= first && port <= last;
}

/** The port of an endpoint that is named like a TCP address, `host:port`. */
export function portInName(endpoint: string): number | undefined {
  const digits = /.:([1-9]\d{0,4})$/.exec(endpoint)?.[1];
  return digits && Number(digits) <= 65_535 ? Number(digits) : undefined;
}

/** Every port of the range, starting from one that depends only on `owner`. */
export function* portsFrom(owner: string, { first, last }: PortRange): Generator<number> {
  const size = last - first + 1;
  const start = createHash("sha256").update(owner).digest().readUInt32BE(0);
  for (let step = 0; step < size; step++) yield first + ((start + step) % size);
}

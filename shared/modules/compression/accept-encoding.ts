import type { Encoding } from "../../encoder.ts";

/** Each coding's weight. A malformed member is left out; of a repeated one, the lowest weight counts. */
function weightsIn(header: string): Map<string, number> {
  const weights = new Map<string, number>();
  for (const member of header.toLowerCase().split(",")) {
    const [name = "", ...parameters] = member.split(";").map((part) => part.trim());
    const weight = parameters.find((parameter) => /^q\s*=/.test(parameter)) ?? "q=1";
    const value = /^q\s*=\s*(0(?:\.\d*)?|1(?:\.0*)?|\.\d+)$/.exec(weight)?.[1];
    const coding = name === "x-gzip" ? "gzip" : name;
    if (value !== undefined) weights.set(coding, Math.min(Number(value), weights.get(coding) ?? 1));
  }
  return weights;
}

/** RFC 9110, 12.5.3: the offer that the client weighs most, the earlier on a tie; undefined for none. */
export function chooseEncoding(header: string, offers: readonly Encoding[]): Encoding | undefined {
  const weights = weightsIn(header);
  const weightOf = (coding: string): number => weights.get(coding) ?? weights.get("*") ?? 0;
  const best = Math.max(...offers.map(weightOf));
  if (best === 0 || weightOf("identity") > best) return undefined;
  return offers.find((offer) => weightOf(offer) === best);
}

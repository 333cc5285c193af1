import { type Finding, ok, warn } from "./finding.ts";

/** By Node's published schedule, under which every release from 27 on has long-term support. */
function lastDayOf(major: number): string {
  if (major >= 27) return `${2003 + major}-03-31`;
  return major % 2 ? `${2013 + (major + 1) / 2}-06-01` : `${2016 + major / 2}-04-30`;
}

export function checkNodeRelease(version: string, now: Date): Finding {
  const major = Number.parseInt(version, 10);
  const lastDay = lastDayOf(major);
  if (now.toISOString().slice(0, 10) <= lastDay)
    return ok("node", `Node ${major} gets fixes until ${lastDay}`);
  return warn(
    "node",
    `this machine has Node ${major}, which has had no security fixes since ${lastDay}`,
    "Install a long-term release from nodejs.org, here and on the machines of your relays and agents.",
  );
}

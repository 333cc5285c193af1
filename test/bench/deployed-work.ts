// The work of the deployed path, done by h2load.
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { tempFolder } from "../harness/process.ts";
import { assertGuarded, checkedLoad, requireHttp2 } from "./h2load.ts";
import { patternAt, pieceBytes } from "./payload.ts";
import { mebibyte, transfer } from "./transfer.ts";

/** The guard is tried before the load, and again when its caches are warm. */
async function guard(rig, streams) {
  await assertGuarded(rig, streams);
  rig.checks.push(() => assertGuarded(rig, streams));
}

/** A load of about `seconds`, to judge by the rate of the one before it. */
async function timedLoad(rig, shape, seconds) {
  const least = 4 * shape.connections * (shape.streams ?? 1);
  const count = Math.max(least, Math.round(rig.lastRate * seconds));
  const figures = await checkedLoad(rig, { ...shape, count });
  rig.lastRate = figures.rate;
  return figures;
}

export const siteRequests = (connections, streams = undefined) => ({
  short: true,
  async warm(rig, { warmSeconds }) {
    if (streams) await requireHttp2(rig);
    await guard(rig, streams);
    // Only JavaScript has a compiler to warm, and one connection would be slow to do it.
    const turns = rig.isCulvert ? [0, 0.25, 0.5, 1, 1, 1] : [0, 0.25];
    const busy = { connections: streams ? connections : 64, streams };
    for (const share of turns) await timedLoad(rig, busy, share * warmSeconds);
    if (connections > 1) return;
    rig.lastRate = (await checkedLoad(rig, { count: 200 })).rate;
    await timedLoad(rig, { connections }, warmSeconds);
  },
  measure: (rig, { seconds }) =>
    timedLoad(rig, { connections, streams }, seconds / (connections > 1 ? 2 : 3)),
});

let patternPath: string | undefined;
function patternFile(total) {
  if (patternPath) return patternPath;
  patternPath = join(tempFolder(), "pattern");
  for (let at = 0; at < total; at += pieceBytes) appendFileSync(patternPath, patternAt(at, total - at));
  return patternPath;
}

export const siteBulk = (direction) => ({
  short: true,
  // h2load only counts a download's bytes; this compares them.
  async warm(rig, { bulkMiB }) {
    await guard(rig);
    await transfer(rig, direction, (bulkMiB / 2) * mebibyte);
  },
  async measure(rig, { bulkMiB }) {
    const [count, bodyMiB] = [2, bulkMiB / 16];
    const total = bodyMiB * mebibyte;
    const body = direction === "up" ? { upload: patternFile(total), replyBytes: 0 } : { replyBytes: total };
    const { rate } = await checkedLoad(rig, { path: `/bulk/${total}`, count, ...body });
    return { speed: rate * bodyMiB };
  },
});

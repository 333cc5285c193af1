// npm run chaos [-- [SCENARIO...] [--path relay|edge|door] [--rate N] [--repeat N]]
import { parseArgs } from "node:util";
import { outages, startDoorRig } from "./outages.ts";
import { startRig } from "./rig.ts";
import { scenarios } from "./scenarios.ts";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    path: { type: "string", multiple: true, default: ["relay", "edge", "door"] },
    rate: { type: "string", default: "200" },
    repeat: { type: "string", default: "1" },
  },
});
const { "restart-edge": _needsEdge, ...withNoEdge } = scenarios;
const perSecond = Number(values.rate);
const paths = {
  relay: { where: "relay", plays: withNoEdge, start: () => startRig({ withEdge: false, perSecond }) },
  edge: { where: "edge", plays: scenarios, start: () => startRig({ withEdge: true, perSecond }) },
  door: { where: "relays' public ports", plays: outages, start: () => startDoorRig(perSecond) },
};
const all = Object.keys({ ...scenarios, ...outages });
const names = positionals.length > 0 ? positionals : all;
const known =
  names.every((name) => all.includes(name)) && values.path.every((path) => Object.hasOwn(paths, path));
if (!known || !(Number(values.rate) > 0) || !(Number(values.repeat) > 0)) {
  console.error(
    `Usage: npm run chaos -- [${all.join("|")}]... [--path relay|edge|door] [--rate N] [--repeat N]`,
  );
  process.exit(2);
}
// Exiting runs the harness's clean-up, which also ends a relay that was left frozen.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

const results = [];
for (const { where, plays, start } of values.path.map((path) => paths[path])) {
  const chosen = names.filter((name) => name in plays);
  if (chosen.length === 0) continue;
  const rig = await start();
  try {
    for (const name of chosen) {
      for (let run = 0; run < Number(values.repeat); run++) {
        console.log(`${name}, clients at the ${where}`);
        for (const { claim, held, detail } of await plays[name](rig)) {
          console.log(`  ${held ? "ok  " : "FAIL"}  ${claim}: ${detail}`);
          results.push(held);
        }
      }
    }
  } finally {
    await rig.stop();
  }
}
console.log(`${results.filter(Boolean).length} of ${results.length} claims held`);
process.exit(results.length > 0 && results.every(Boolean) ? 0 : 1);

import { statSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus, loadavg, release, totalmem } from "node:os";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { absences, contenders, onOtherBuild } from "./contenders/all.ts";
import { findProgram } from "./find-program.ts";
import { deployedTable, rowTable, targetTable } from "./report.ts";
import { deployedRows, rows } from "./rows.ts";
import { runRow } from "./run-row.ts";

const plans = {
  full: { repeats: 5, longRepeats: 3, seconds: 2, warmSeconds: 2, bulkMiB: 1024, tunnels: 10_000 },
  quick: { repeats: 1, longRepeats: 1, seconds: 1, warmSeconds: 1, bulkMiB: 128, tunnels: 1000 },
};

const usage = `Usage: npm run bench -- [ROW...] [--only A,B] [--quick] [--repeats N] [--json FILE]
                        [--other FILE] [--profile FOLDER]

  ROW          ${Object.keys(rows).join(" ")}
               "deployed" is every tls- row: the first table.
  --only       ${Object.keys(contenders).join(" ")}
  --quick      One short repeat of smaller work: a check, not a measurement.
  --repeats    Repeats of every row, in place of ${plans.full.repeats} (${plans.full.longRepeats} of long ones). Short ones take 3 or 4 times as many.
  --json       Also write every sample to this file.
  --other      The dist/culvert.js of another built checkout, which runs beside this one in every row.
  --profile    Write CPU profiles of Culvert's relay and agent under FOLDER/ROW/CONTENDER/. It slows them.

PIKO_BIN names Piko's binary, and FRP_DIR the folder of frps and frpc. sshd, nginx and caddy are found on PATH.

Example:
  npm run bench -- deployed --other ../released/dist/culvert.js
  PIKO_BIN=~/bin/piko npm run bench -- small mixed --only culvert,piko`;

function refuse(message) {
  console.error(message);
  process.exit(2);
}

function readArguments() {
  const [text, flag] = [{ type: "string" }, { type: "boolean" }];
  const options = {
    only: text,
    repeats: text,
    json: text,
    other: text,
    profile: text,
    quick: flag,
    help: flag,
  };
  try {
    const { values, positionals } = parseArgs({ allowPositionals: true, options });
    const asked = positionals.flatMap((name) => (name === "deployed" ? Object.keys(deployedRows) : name));
    const names = asked.length > 0 ? [...new Set(asked)] : Object.keys(rows);
    const only = values.only?.split(",") ?? Object.keys(contenders);
    for (const name of names) if (!Object.hasOwn(rows, name)) throw new Error(`There is no row "${name}".`);
    for (const id of only)
      if (!Object.hasOwn(contenders, id)) throw new Error(`There is no contender "${id}".`);
    if (!/^[1-9]\d?$/.test(values.repeats ?? "1")) throw new Error("--repeats takes a number from 1 to 99.");
    const otherBuild = values.other && resolve(values.other);
    if (otherBuild !== undefined && !statSync(otherBuild, { throwIfNoEntry: false })?.isFile())
      throw new Error(`--other takes the dist/culvert.js of a built checkout; "${values.other}" is no file.`);
    const repeats = values.repeats && {
      repeats: Number(values.repeats),
      longRepeats: Number(values.repeats),
    };
    const plan = { ...plans[values.quick ? "quick" : "full"], ...repeats, otherBuild };
    return { ...values, names, only, plan };
  } catch (error) {
    return refuse(`${error.message}\n\n${usage}`);
  }
}

const { names, only, plan, json, profile, help } = readArguments();
if (help) {
  console.log(usage);
  process.exit(0);
}
if (process.platform !== "linux")
  refuse("The benchmark reads CPU time and memory from /proc, so it needs Linux.");
const deployed = names.filter((name) => name in deployedRows);
const others = names.filter((name) => !(name in deployedRows));
for (const [needing, program, debianPackage] of [
  [deployed, "h2load", "nghttp2-client"],
  [others, "wrk", "wrk"],
]) {
  if (needing.length > 0 && !findProgram(program))
    refuse(`The benchmark needs ${program} on PATH. On Debian or Ubuntu: apt-get install ${debianPackage}`);
}

const machine = `${availableParallelism()} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(`${machine}, Linux ${release()}, Node ${process.version}; load ${loadavg()[0]} at the start.`);
console.log("Figures are medians (lowest–highest).");
for (const [peer, why] of Object.entries(absences)) if (why) console.log(`Without ${peer}: ${why}.`);

const results = {};

/** Resolves to the row's part of the report; undefined if none of its contenders can run. */
async function measure(name) {
  const row = rows[name];
  const ids = row.contenders
    .filter((id) => only.includes(id) && !contenders[id].peers?.some((peer) => absences[peer]))
    .flatMap((id) => (plan.otherBuild && contenders[id].ours ? [id, onOtherBuild(id)] : id));
  if (ids.length === 0) return;
  const heading = `\n### ${row.title(plan)} (\`${name}\`)\n\n`;
  try {
    results[name] = await runRow(row, ids, { ...plan, profileFolder: profile && resolve(profile, name) });
    return heading + rowTable(row, results[name]);
  } catch (error) {
    process.exitCode = 1;
    return `${heading}FAILED. ${error.message}`;
  }
}

if (deployed.length > 0) {
  console.log("\n### The deployed path: TLS, a password and an added header (`deployed`)\n");
  const parts = [];
  for (const name of deployed) parts.push(await measure(name));
  console.log([deployedTable(results), ...parts.filter(Boolean)].join("\n"));
}
for (const name of others) {
  const part = await measure(name);
  if (part) console.log(part);
}
console.log(`\n### Targets\n\n${targetTable(results)}\n`);
console.log(
  `${process.exitCode ? "The run FAILED" : "No error or wrong byte"}; ${Math.round(process.uptime())} s.`,
);
if (json) writeFileSync(json, JSON.stringify({ version: 1, plan, results }));

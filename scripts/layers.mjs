// Fails if the folders of the source import each other in a circle. Type imports count. biome.json says which may import which.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path/posix";

/** For each folder, the folders that it imports, each with one import as an example. */
const imports = new Map();
for (const top of ["shared", "relay", "worker"]) {
  for (const name of readdirSync(top, { recursive: true })) {
    if (!/(?<!\.test)\.tsx?$/.test(name)) continue;
    const file = join(top, name.replaceAll("\\", "/"));
    const folder = dirname(file);
    if (!imports.has(folder)) imports.set(folder, new Map());
    for (const [, path] of readFileSync(file, "utf8").matchAll(/(?:from |import ?\(?)["`](\.[^"`]+)["`]/g)) {
      const target = join(folder, path);
      if (dirname(target) !== folder) imports.get(folder).set(dirname(target), `${file} imports ${target}`);
    }
  }
}

/** The shortest chain of imports that leads from a folder back to it. */
function circleFrom(start) {
  const chains = new Map([[start, []]]);
  for (const [folder, chain] of chains) {
    for (const [next, example] of imports.get(folder) ?? []) {
      if (next === start) return [...chain, example];
      if (!chains.has(next)) chains.set(next, [...chain, example]);
    }
  }
}

const circles = new Set(
  [...imports.keys()].flatMap((folder) => circleFrom(folder)?.sort().join("\n  ") ?? []),
);
for (const circle of circles) console.error(`Folders import each other:\n  ${circle}`);
process.exitCode = circles.size > 0 ? 1 : 0;

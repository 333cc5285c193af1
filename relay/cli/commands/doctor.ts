import { existsSync } from "node:fs";
import { join } from "node:path";
import { visible } from "../../agent/output/visible.ts";
import type { Command } from "../../config/command.ts";
import { declareFlags } from "../../config/flags.ts";
import { usualServeState } from "../../config/serve-state.ts";
import { examine } from "../doctor/examine.ts";
import { type Finding, failed } from "../doctor/finding.ts";

function format(finding: Finding): string {
  const level = failed(finding) ? "FAIL" : finding.level;
  const line = `${level.padEnd(5)}${finding.check.padEnd(12)}${visible(finding.text)}\n`;
  return "fix" in finding ? `${line}${"fix: ".padStart(17)}${visible(finding.fix)}\n` : line;
}

export const command: Command = {
  forms: ["[FOLDER]"],
  about: `Check DNS, certificates, secrets, clocks, the edge's way to each relay, and a request through a tunnel.
FOLDER holds edge.env and relay*.yaml. Default: this one, culvert-deployment, or the state of culvert serve.
Exits with 1 if a check fails.`,
  flags: { Options: declareFlags({ json: "Print one JSON line for each check." }) },
  examples: ["culvert-deployment"],
  async run({ positionals, values }) {
    const json = values.get("json");
    const usual = [".", "culvert-deployment", usualServeState()];
    const folder =
      positionals[0] ?? usual.find((each) => existsSync(join(each, "edge.env"))) ?? "culvert-deployment";
    let failures = 0;
    for await (const finding of examine(folder)) {
      if (failed(finding)) failures++;
      process.stdout.write(json ? `${JSON.stringify(finding)}\n` : format(finding));
    }
    const verdict = failures ? `${failures} failed. Mend the first one first.` : "Nothing failed.";
    if (!json) process.stdout.write(`\n${verdict}\n`);
    process.exitCode = failures ? 1 : 0;
  },
};

import { existsSync } from "node:fs";
import { visible } from "../../agent/output/visible.ts";
import { newCommand } from "../command.ts";
import { examine } from "../doctor/examine.ts";
import { type Finding, failed } from "../doctor/finding.ts";

function format(finding: Finding): string {
  const level = failed(finding) ? "FAIL" : finding.level;
  const line = `${level.padEnd(5)}${finding.check.padEnd(12)}${visible(finding.text)}\n`;
  return "fix" in finding ? `${line}${"fix: ".padStart(17)}${visible(finding.fix)}\n` : line;
}

export async function run(args: string[]): Promise<void> {
  const command = newCommand("doctor")
    .description(
      "Check DNS, certificates, secrets, clocks, the edge's way to each relay, and a request through a tunnel. Exits with 1 if a check fails.",
    )
    .argument("[folder]", "holds edge.env and relay*.yaml (default: this one, or culvert-deployment)")
    .option("--json", "print one JSON line for each check")
    .addHelpText("after", "\nExample:\n  culvert doctor culvert-deployment")
    .parse(args, { from: "user" });
  const { json } = command.opts<{ json?: boolean }>();
  const folder = command.args[0] ?? (existsSync("edge.env") ? "." : "culvert-deployment");

  let failures = 0;
  for await (const finding of examine(folder)) {
    if (failed(finding)) failures++;
    process.stdout.write(json ? `${JSON.stringify(finding)}\n` : format(finding));
  }
  if (!json)
    process.stdout.write(
      failures ? `\n${failures} failed. Mend the first one first.\n` : "\nNothing failed.\n",
    );
  process.exitCode = failures ? 1 : 0;
}

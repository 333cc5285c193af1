import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, win32 } from "node:path";
import {
  agentArguments,
  escapeXml,
  failureOf,
  managerFailed,
  marker,
  runTool,
  type ServiceDefinition,
  type ServiceManager,
} from "./manager.ts";

const taskName = "Culvert";
const localSystem = "S-1-5-18";

/** As the C runtime reads a command line: backslashes are doubled only before a quote. */
function quote(word: string): string {
  return `"${word.replace(/(\\*)("|$)/g, (_, slashes: string, mark: string) => `${slashes}${slashes}${mark && '\\"'}`)}"`;
}

/** Task Scheduler expands %NAME% and has no escape for it, so such paths travel inside a script, as \u0025. */
function action({ node, script, folder }: ServiceDefinition, args: string[]): string {
  if (node.includes("%")) throw managerFailed("Task Scheduler cannot run a Node.js whose path holds a %");
  const literal = (value: unknown): string => JSON.stringify(value).replaceAll("%", "\\u0025");
  const launcher = [
    `process.chdir(${literal(folder)})`,
    `process.argv.push(...${literal([script, ...args])})`,
    "import(require('node:url').pathToFileURL(process.argv[1]))",
  ].join(";");
  const plain = ![folder, script, ...args].some((text) => text.includes("%"));
  const words = plain ? [script, ...args] : ["-e", launcher];
  return [
    `<Command>${escapeXml(quote(node))}</Command>`,
    `<Arguments>${escapeXml(words.map(quote).join(" "))}</Arguments>`,
    plain ? `<WorkingDirectory>${escapeXml(folder)}</WorkingDirectory>` : "",
  ].join("");
}

/** The trigger that repeats each minute is what revives the agent: it does nothing while the agent runs. */
function taskXml(definition: ServiceDefinition, args: string[]): string {
  return `<?xml version="1.0" encoding="UTF-16"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo><Description>The Culvert agent. ${marker}</Description></RegistrationInfo>
  <Triggers>
    <BootTrigger><Enabled>true</Enabled></BootTrigger>
    <TimeTrigger>
      <Repetition><Interval>PT1M</Interval></Repetition>
      <StartBoundary>2020-01-01T00:00:00</StartBoundary>
    </TimeTrigger>
  </Triggers>
  <Principals><Principal id="Agent"><UserId>${localSystem}</UserId></Principal></Principals>
  <Settings>
    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <Priority>5</Priority>
  </Settings>
  <Actions Context="Agent"><Exec>${action(definition, args)}</Exec></Actions>
</Task>
`;
}

/** A scheduled task. A true Windows service must answer the Service Control Manager, which takes native code. */
export function scheduledTask(): ServiceManager {
  const schtasks = (verb: string, ...args: string[]): void =>
    runTool("schtasks", [verb, "/TN", taskName, ...args]);
  const start = (): void => {
    schtasks("/Change", "/ENABLE");
    schtasks("/Run");
  };
  const stop = (): void => {
    schtasks("/Change", "/DISABLE");
    // The last call showed that the task exists and may be changed, so this fails only if it is not running.
    failureOf("schtasks", ["/End", "/TN", taskName]);
  };
  return {
    install(definition: ServiceDefinition): string[] {
      const log = win32.join(definition.folder, "culvert.log");
      const xml = taskXml(definition, [
        ...agentArguments(definition),
        ...(definition.hasOwnLog ? [] : ["--log", log]),
      ]);
      const folder = mkdtempSync(join(tmpdir(), "culvert-"));
      try {
        writeFileSync(join(folder, "task.xml"), `\uFEFF${xml}`, "utf16le");
        schtasks("/Create", "/XML", join(folder, "task.xml"), "/F");
      } finally {
        rmSync(folder, { recursive: true, force: true });
      }
      const created = `Created the scheduled task ${taskName}, which starts by itself within a minute.`;
      return definition.hasOwnLog ? [created] : [created, `Its log is ${log}.`];
    },
    start,
    stop,
    restart(): void {
      stop();
      start();
    },
    uninstall(): void {
      stop();
      schtasks("/Delete", "/F");
    },
  };
}

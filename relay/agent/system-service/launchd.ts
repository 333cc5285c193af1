import { homedir, userInfo } from "node:os";
import { join } from "node:path";
import {
  agentArguments,
  DefinitionFile,
  escapeXml,
  failureOf,
  marker,
  runTool,
  type ServiceDefinition,
  type ServiceManager,
} from "./manager.ts";

const label = "culvert.agent";

function string(text: string): string {
  return `<string>${escapeXml(text)}</string>`;
}

function propertyList(definition: ServiceDefinition, log: string): string {
  const { node, script, folder, stopSeconds, runAs } = definition;
  const entries = {
    Label: string(label),
    ProgramArguments: `<array>${[node, script, ...agentArguments(definition)].map(string).join("")}</array>`,
    WorkingDirectory: string(folder),
    ...(runAs && { UserName: string(runAs) }),
    RunAtLoad: "<true/>",
    KeepAlive: "<dict><key>SuccessfulExit</key><false/></dict>",
    ExitTimeOut: `<integer>${stopSeconds}</integer>`,
    SoftResourceLimits: "<dict><key>NumberOfFiles</key><integer>10240</integer></dict>",
    StandardOutPath: string(log),
    StandardErrorPath: string(log),
  };
  return `<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<!-- ${marker} -->
<plist version="1.0">
<dict>
${Object.entries(entries)
  .map(([key, value]) => `  <key>${key}</key>${value}\n`)
  .join("")}</dict>
</plist>
`;
}

export function launchd(
  user: boolean,
  library: string = join(user ? homedir() : "/", "Library"),
): ServiceManager {
  const file = new DefinitionFile(join(library, user ? "LaunchAgents" : "LaunchDaemons", `${label}.plist`));
  const domain = user ? `gui/${userInfo().uid}` : "system";
  const target = `${domain}/${label}`;
  const isLoaded = (): boolean => {
    file.mustExist();
    return failureOf("launchctl", ["print", target]) === undefined;
  };
  const launch = (...flags: string[]): void =>
    runTool("launchctl", isLoaded() ? ["kickstart", ...flags, target] : ["bootstrap", domain, file.path]);
  // Only unloading stops a job for certain: launchd revives one that it keeps alive.
  const stop = (): void => {
    if (isLoaded()) runTool("launchctl", ["bootout", target]);
  };
  return {
    install(definition: ServiceDefinition): string[] {
      // Another account cannot write to the system's log folder.
      const log = join(definition.runAs ? definition.folder : join(library, "Logs"), "culvert.log");
      const replaced = file.read() !== undefined;
      file.write(propertyList(definition, log));
      const reload = "launchd reads the new definition once the service is stopped and started.";
      return [`Wrote ${file.path}.`, `Its output goes to ${log}.`, ...(replaced ? [reload] : [])];
    },
    start: () => launch(),
    stop,
    restart: () => launch("-k"),
    uninstall(): void {
      stop();
      file.write(undefined);
    },
  };
}

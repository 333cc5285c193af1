import { homedir } from "node:os";
import { join } from "node:path";
import {
  agentArguments,
  DefinitionFile,
  marker,
  runTool,
  type ServiceDefinition,
  type ServiceManager,
} from "./manager.ts";

const unitName = "culvert.service";

function withoutSpecifiers(text: string): string {
  return text.replaceAll("%", "%%");
}

function commandLine(program: string, args: string[]): string {
  // systemd takes no quote or backslash in a program's own path, and does not unescape its $.
  const words = /["'\\$]/.test(program) ? ["/usr/bin/env", program, ...args] : [program, ...args];
  const quote = (word: string): string => `"${word.replace(/["\\]/g, "\\$&").replace(/[$%]/g, "$&$&")}"`;
  return words.map((word) => (/^[\w./-]+$/.test(word) ? word : quote(word))).join(" ");
}

function unitText(definition: ServiceDefinition, user: boolean): string {
  const { node, script, folder, stopSeconds, runAs } = definition;
  const lines = [
    `# ${marker} Make changes with systemctl edit.`,
    "[Unit]",
    "Description=Culvert agent",
    ...(user ? [] : ["Wants=network-online.target", "After=network-online.target"]),
    "StartLimitIntervalSec=0",
    "",
    "[Service]",
    `ExecStart=${commandLine(node, [script, ...agentArguments(definition)])}`,
    "ExecReload=/bin/sh -c 'kill -HUP \"$$0\"' $MAINPID",
    // The final slash keeps a last space or backslash from being read as syntax.
    `WorkingDirectory=${withoutSpecifiers(folder.replace(/\/?$/, "/"))}`,
    ...(runAs ? [`User=${runAs}`] : []),
    "Restart=on-failure",
    // A reload that comes before the agent can take it would otherwise count as a clean stop.
    "RestartForceExitStatus=SIGHUP",
    "RestartSec=5",
    `TimeoutStopSec=${stopSeconds}`,
    "SyslogIdentifier=culvert",
    ...(user ? [] : ["NoNewPrivileges=yes", "LimitNOFILE=65536"]),
    "",
    "[Install]",
    `WantedBy=${user ? "default" : "multi-user"}.target`,
  ];
  return `${lines.join("\n")}\n`;
}

function unitFolder(user: boolean): string {
  const own = process.env.XDG_CONFIG_HOME || join(homedir(), ".config");
  return user ? join(own, "systemd", "user") : "/etc/systemd/system";
}

export function systemd(user: boolean, folder: string = unitFolder(user)): ServiceManager {
  const file = new DefinitionFile(join(folder, unitName));
  const systemctl = (...args: string[]): void => runTool("systemctl", user ? ["--user", ...args] : args);
  const control = (...args: string[]): void => {
    file.mustExist();
    systemctl(...args, unitName);
  };
  return {
    install(definition: ServiceDefinition): string[] {
      const previous = file.read();
      file.write(unitText(definition, user));
      try {
        systemctl("daemon-reload");
        systemctl("enable", unitName);
      } catch (error) {
        file.write(previous);
        throw error;
      }
      return [
        `Wrote ${file.path}.`,
        `Read its log with: journalctl ${user ? "--user " : ""}-u culvert`,
        ...(user ? ["To run it while you are logged out: loginctl enable-linger"] : []),
      ];
    },
    start: () => control("start"),
    stop: () => control("stop"),
    restart: () => control("restart"),
    uninstall(): void {
      control("disable", "--now");
      file.write(undefined);
      systemctl("daemon-reload");
    },
  };
}

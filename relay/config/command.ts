import type { Hello } from "../../shared/tunnel-control.ts";
import type { Flag, ParsedFlags } from "./flags.ts";

/** All that `--help` says of a command. */
export interface Usage {
  /** Each way to write the words after its name: `ADDR`, `[FILE]`, `[NAME...]`. Left out, it takes none. */
  forms?: string[];
  /** Its first line also stands in a list of commands. */
  about: string;
  /** Under their headings. */
  flags: Record<string, readonly Flag[]>;
  /** The words after its name. */
  examples: string[];
}

export interface Arguments extends ParsedFlags {
  /** From the modules' flags. */
  policy?: object;
}

export interface Command extends Usage {
  /** The kind of tunnel that it serves, if it takes the modules' flags. */
  modules?: Hello["protocol"];
  /** See `parseFlags`. */
  fieldSwitches?: RegExp;
  /** With no arguments, it prints its help. */
  helpIfBare?: boolean;
  run(args: Arguments): Promise<void> | void;
}

export interface CommandGroup extends Pick<Command, "about" | "helpIfBare"> {
  commands: Record<string, Command>;
}

/** Joins the parts of a command line, of which some may be empty. */
export function commandLine(...parts: (string | undefined)[]): string {
  return parts.filter(Boolean).join(" ");
}

function flagHelp({ name, kind, help, placeholder }: Flag): string {
  const value = kind === "boolean" ? "" : ` ${placeholder ?? (kind === "list" ? "A,B" : "VALUE")}`;
  const lines = help.match(/\S.{0,92}(?=\s|$)|\S+/g) ?? [];
  return [`  --${name}${value}`, ...lines].join("\n      ");
}

/** `name` is all that comes before the arguments, such as `culvert agent http`. */
export function helpText(name: string, { forms = [""], about, flags, examples }: Usage): string {
  const paragraphs = [
    `Usage: ${forms.map((form) => commandLine(name, form, form.includes("[options]") ? "" : "[options]")).join("\n       ")}`,
    about,
    ...Object.entries(flags).map(([heading, all]) =>
      [`${heading}:`, ...all.filter(({ hidden }) => !hidden).map(flagHelp)].join("\n"),
    ),
    ["Example:", ...examples.map((example) => commandLine(name, example))].join("\n  "),
  ];
  return `${paragraphs.join("\n\n")}\n`;
}

/** The help of a command that has others under it. `rows` are their names and what they do. */
export function overviewText(
  name: string,
  about: string,
  rows: [string, string][],
  examples: string[],
): string {
  const width = Math.max(...rows.map(([words]) => words.length)) + 2;
  const list = rows.map(([words, summary]) => `  ${words.padEnd(width)}${summary}\n`).join("");
  const text = `${about}\n\nCommands:\n${list}\nEach has its own --help.`;
  return helpText(name, { forms: ["COMMAND"], about: text, flags: {}, examples });
}

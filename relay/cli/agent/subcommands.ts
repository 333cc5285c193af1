import { invalidArguments, parseFlags } from "../../config/flags.ts";
import { type Arguments, modulesFor, readArguments, type Usage } from "./arguments.ts";

export interface Subcommand extends Usage {
  positionals: string[];
}

/** Picks a subcommand and parses its arguments, or prints help and returns nothing. As in Piko, flags may come first. */
export async function readSubcommand<Name extends string>(
  command: string,
  args: string[],
  subcommands: Record<Name, Subcommand>,
): Promise<{ name: Name; parsed: Arguments } | undefined> {
  const all = Object.values<Subcommand>(subcommands);
  const names = Object.keys(subcommands);
  const own = all.flatMap(({ flags, hidden = [] }) => [...Object.values(flags).flat(), ...hidden]);
  const loaded = all.some(({ modules }) => modules) ? await modulesFor(args, own) : undefined;
  const overview: Usage = {
    synopsis: `${command} ${names.join("|")} ... [flags]`,
    about: `${all.map(({ synopsis, about }) => `  ${synopsis.replace(" [flags]", "")}\n      ${about.split("\n")[0]}\n`).join("")}\nEach has its own --help.`,
    flags: {},
    hidden: [...own, ...(loaded?.moduleFlags("http") ?? [])],
    examples: all.flatMap(({ examples }) => examples.slice(0, 1)),
  };
  const name = parseFlags(args, overview.hidden ?? []).positionals[0];
  if (name === undefined || !names.includes(name)) {
    if (args.length > 0 && !(await readArguments(args, overview))) return undefined;
    throw invalidArguments(`expected ${names.join(" or ")}, as in: culvert ${overview.examples[0]}`);
  }
  const subcommand = subcommands[name as Name];
  const parsed = await readArguments(
    args.toSpliced(args.indexOf(name), 1),
    subcommand,
    subcommand.positionals,
  );
  return parsed && { name: name as Name, parsed };
}

import { type Command, type CommandGroup, commandLine, helpText, overviewText } from "../config/command.ts";
import { type Flag, invalidArguments, parseFlags } from "../config/flags.ts";

/** The modules bring in zod, which would slow every start, so their flags join only if `args` has one that is not its own. */
async function flagsFor(
  { flags, modules }: Pick<Command, "flags" | "modules">,
  args: string[],
): Promise<Record<string, readonly Flag[]>> {
  const own = Object.values(flags).flatMap((group) => group.map(({ name }) => `--${name}`));
  if (!modules || args.every((arg) => !arg.startsWith("-") || own.includes(arg.split("=", 1)[0] ?? "")))
    return flags;
  return { ...flags, Modules: (await import("../config/module-flags.ts")).moduleFlags(modules) };
}

function fits(form: string, count: number): boolean {
  const words = form.match(/\[.*?\]|\S+/g) ?? [];
  const required = words.filter((word) => !word.startsWith("["));
  return count >= required.length && (count <= words.length || form.includes("..."));
}

/** `skipped` is how many of the words in `args` are part of `name`. */
async function runCommand(name: string, command: Command, args: string[], skipped = 0): Promise<void> {
  const { forms = [""], examples, modules } = command;
  const flags = await flagsFor(command, args);
  const parsed = parseFlags(args, Object.values(flags).flat(), command.fieldSwitches);
  if (parsed.help) return void process.stdout.write(helpText(name, { ...command, flags }));
  const positionals = parsed.positionals.slice(skipped);
  if (!forms.some((form) => fits(form, positionals.length))) {
    const expected = forms.map((form) => form || "only flags").join(", or ");
    throw invalidArguments(`expected ${expected}, as in: ${commandLine(name, examples[0])}`);
  }
  const policy =
    modules && flags.Modules && (await import("../agent/spec/policy.ts")).policyOfFlags(parsed, modules);
  await command.run({ ...parsed, positionals, policy });
}

/** As in Piko, flags may come before the subcommand. */
async function runGroup(name: string, { about, commands }: CommandGroup, args: string[]): Promise<void> {
  const entries = Object.entries(commands);
  const own = entries.flatMap(([, { flags }]) => Object.values(flags).flat());
  const modules = entries.find(([, command]) => command.modules)?.[1].modules;
  const flags = await flagsFor({ flags: { own }, modules }, args);
  const { positionals, help } = parseFlags(args, Object.values(flags).flat());
  const [chosen, command] = entries.find(([word]) => word === positionals[0]) ?? [];
  if (command) return runCommand(`${name} ${chosen}`, command, args, 1);
  const examples = entries.map(([word, { examples }]) => commandLine(word, examples[0]));
  if (!help)
    throw invalidArguments(`expected ${Object.keys(commands).join(" or ")}, as in: ${name} ${examples[0]}`);
  const rows = entries.map(([word, { forms, about }]): [string, string] => [
    commandLine(word, forms?.[0]),
    about.replace(/\n.*/s, ""),
  ]);
  process.stdout.write(overviewText(name, about, rows, examples));
}

/** Reads the arguments of a command, and runs it or prints its help. */
export function dispatch(name: string, command: Command | CommandGroup, given: string[]): Promise<void> {
  const args = given.length === 0 && command.helpIfBare ? ["--help"] : given;
  return "commands" in command ? runGroup(name, command, args) : runCommand(name, command, args);
}

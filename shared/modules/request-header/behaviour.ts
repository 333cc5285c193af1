import { CulvertError } from "../../errors/error.ts";
import { hyphenated } from "../../headers.ts";
import type { Exchange, Reply } from "../../pipeline/exchange.ts";
import { renderTemplate } from "../../pipeline/header-value.ts";
import type { Step } from "../../pipeline/steps.ts";
import { templateParts } from "../../pipeline/template.ts";
import { readVariable } from "../../pipeline/variables.ts";
import { errors } from "./definition.ts";
import { type HeaderRules, isHostValue, splitHeaderLine } from "./rules.ts";

/** The headers that the relay sets by itself, with the values that it would give them. */
const forwarded = new Map<string, (exchange: Exchange) => string>([
  ["x-forwarded-for", ({ headers, client }) => joined(headers.get("x-forwarded-for"), client.ip)],
  ["x-forwarded-host", ({ client }) => client.host],
  ["x-forwarded-proto", ({ client }) => client.scheme],
]);

function joined(earlier: string | null | undefined, value: string): string {
  return earlier ? `${earlier}, ${value}` : value;
}

function pin(exchange: Exchange, name: string, value: string): void {
  exchange.pinnedHeaders = { ...exchange.pinnedHeaders, [name]: value };
}

function remove(exchange: Exchange, name: string): void {
  const removed = hyphenated(name);
  for (const sent of [...exchange.headers.keys()])
    if (hyphenated(sent) === removed) exchange.headers.delete(sent);
  if (forwarded.has(name)) pin(exchange, name, "");
}

function add(exchange: Exchange, name: string, value: string): void {
  const byDefault = forwarded.get(name);
  if (byDefault) pin(exchange, name, joined(exchange.pinnedHeaders?.[name] ?? byDefault(exchange), value));
  else if (name !== "host") exchange.headers.append(name, value);
  else if (isHostValue(value)) exchange.host = value;
  else throw new CulvertError(errors.BAD_HOST_VALUE);
}

/** Gives a function that fills in the headers to add. */
export function compileAdditions(
  rules: HeaderRules,
): (exchange: Exchange, reply?: Reply) => [string, string][] {
  const additions = rules.add
    .map(splitHeaderLine)
    .map(([name, value]) => ({ name, parts: templateParts(value) }));
  return (exchange, reply) =>
    additions.map(({ name, parts }) => [
      name,
      renderTemplate(parts, (variable) => readVariable(variable, exchange, reply)),
    ]);
}

export function step(rules: HeaderRules): Step {
  const render = compileAdditions(rules);
  return (exchange) => {
    for (const name of rules.remove) remove(exchange, name);
    for (const [name, value] of render(exchange)) add(exchange, name, value);
  };
}

/** The agent's rules give way for each header that the operator's rules name. */
export function merge(
  api: HeaderRules,
  agent: HeaderRules | undefined,
): [HeaderRules, HeaderRules | undefined] {
  const nameIn = (line: string): string => hyphenated(splitHeaderLine(line)[0]);
  const taken = new Set([...api.remove.map(hyphenated), ...api.add.map(nameIn)]);
  const kept = agent && {
    add: agent.add.filter((line) => !taken.has(nameIn(line))),
    remove: agent.remove.filter((name) => !taken.has(hyphenated(name))),
  };
  return [api, kept];
}

import { z } from "zod";
import { type Fit, type Module, phases } from "../definition/module.ts";
import { emptyAdvice, findEmpty, isEmpty } from "../empty.ts";
import { CulvertError } from "../errors/error.ts";
import { moduleErrors } from "../errors/modules.ts";
import { moduleLimits } from "../limits/modules.ts";
import * as list from "../modules/list.ts";
import { parseTemplate } from "../pipeline/template.ts";
import { exchangeVariables } from "../pipeline/variables.ts";
import { describeProblem } from "../problem.ts";

/** In the order in which a request meets them. */
export const modules: readonly Module[] = Object.values<Module>(list).sort(
  (a, b) => phases.indexOf(a.phase) - phases.indexOf(b.phase) || (a.name < b.name ? -1 : 1),
);

type Listed = (typeof list)[keyof typeof list];
type Shape = { [Defined in Listed as Defined["name"]]: z.ZodOptional<Defined["options"]> };

/** What the modules write in `exchange.notes`, with the type of each. */
export const moduleNotes: NonNullable<Module["notes"]> = Object.assign(
  {},
  ...modules.map(({ notes }) => notes),
);

/** Everything that `${.NAME}` may name in a template. */
export const templateVariables: ReadonlySet<string> = new Set([
  ...exchangeVariables,
  ...Object.keys(moduleNotes),
]);

/** No one module can check its templates' variables, since every other may add some. */
function schemaOf({ options, templates }: Module): z.ZodType {
  if (!templates) return options;
  return options.superRefine((given, context) => {
    for (const [path, text] of given ? templates(given) : []) {
      const template = parseTemplate(text, templateVariables);
      if ("problem" in template) context.addIssue({ code: "custom", path, message: template.problem });
    }
  });
}

/** Every module's options. Its output is normalised, and is valid input that parses to itself. */
export const policySchema = z
  .strictObject(
    Object.fromEntries(modules.map((module) => [module.name, schemaOf(module).optional()])) as Shape,
  )
  .refine(({ oauth, oidc }) => !(oauth && oidc), {
    path: ["oidc"],
    error: "cannot be used together with oauth",
  });

export type Policy = z.output<typeof policySchema>;
/** A policy as users write it. */
export type PolicyInput = z.input<typeof policySchema>;

/** Checks and normalises a policy; undefined is the empty one. The error names the field, never its value. */
export function parsePolicy(input: unknown): Policy {
  const result = policySchema.safeParse(input === undefined ? {} : input);
  if (!result.success) throw new CulvertError(moduleErrors.INVALID_POLICY, describeProblem(result.error));
  return Object.fromEntries(Object.entries(result.data).filter(([, options]) => options !== undefined));
}

/** As `parsePolicy`, within the size that an agent may ask relays and the edge to hold. */
export function parseAgentPolicy(input: unknown): Policy {
  const policy = parsePolicy(input);
  if (new TextEncoder().encode(JSON.stringify(policy)).length > moduleLimits.policyBytes) {
    throw new CulvertError(
      moduleErrors.INVALID_POLICY,
      `policy: is over ${moduleLimits.policyBytes} bytes as JSON`,
    );
  }
  return policy;
}

export function moduleNamed(name: string): Module | undefined {
  return modules.find((module) => module.name === name);
}

/** The names of a policy's modules that need more than `offered`, or are unknown. Raw bytes would slip past them. */
export function modulesUnfitFor(offered: Exclude<Fit, "http">, policy: object | undefined): string[] {
  const fits = (name: string): boolean => ["connection", offered].includes(moduleNamed(name)?.fits ?? "");
  return Object.entries(policy ?? {}).flatMap(([name, options]) =>
    options === undefined || fits(name) ? [] : name,
  );
}

/** Whether the module with this name keeps anybody out. An unknown one may. */
export function isGuard(name: string): boolean {
  return !["reply_head", "service", "reply_body"].includes(moduleNamed(name)?.phase ?? "");
}

/** A template string spells a variable that is not set as a word, which would pass for a password. */
function isEmptyInCode(value: unknown): boolean {
  return isEmpty(value) || (typeof value === "string" && /(^|:)undefined$/.test(value));
}

/**
 * Throws if anything under a guard is empty; a key with the value `undefined` counts. It is for policies as users
 * write them. On the wire and in the store, normalised ones hold empty lists.
 */
export function refuseEmptyGuards(policy: object): void {
  for (const [key, options] of Object.entries(policy)) {
    const path = isGuard(key) && findEmpty(options, isEmptyInCode);
    if (!path) continue;
    const field = path.map((step) => (typeof step === "number" ? `[${step}]` : `.${step}`)).join("");
    throw new CulvertError(moduleErrors.INVALID_POLICY, `${key}${field} ${emptyAdvice}`);
  }
}

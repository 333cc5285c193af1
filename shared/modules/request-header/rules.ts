import { z } from "zod";
import { defineApiShape } from "../../definition/api-shape.ts";
import { words } from "../../definition/kubernetes-shape.ts";
import type { Module } from "../../definition/module.ts";
import { extensionHeader, hopByHopHeaders, internalPrefix, isIdentityHeader } from "../../headers.ts";
import { moduleLimits } from "../../limits/modules.ts";
import { parseTemplate } from "../../pipeline/template.ts";

/** Removals come first, so the two together replace a header. */
export interface HeaderRules {
  /** `name: value`, the name in lower case. */
  add: string[];
  remove: string[];
}

type Direction = "request" | "response";

export function splitHeaderLine(line: string): [name: string, value: string] {
  const colon = line.indexOf(":");
  return [line.slice(0, colon).trim().toLowerCase(), line.slice(colon + 1).trim()];
}

function nameProblem(name: string, direction: Direction): string | undefined {
  if (!/^[\w!#$%&'*+.^`|~-]{1,128}$/.test(name)) return "is not a valid header name";
  if (name.replaceAll("_", "-").startsWith(internalPrefix) || name === extensionHeader) {
    return "names a header that is internal to Culvert";
  }
  const frames =
    hopByHopHeaders.has(name) ||
    /^(content-length|sec-websocket-(key|accept|version|extensions))$/.test(name) ||
    name === (direction === "request" ? "expect" : "content-encoding");
  return frames ? `cannot change ${name}, which says how the message is carried` : undefined;
}

function lineProblem(line: string, direction: Direction): string | undefined {
  if (!line.includes(":")) return 'must be "name: value"';
  const [name, value] = splitHeaderLine(line);
  if (/(?!\t)\p{Cc}/u.test(value)) return "must not hold a line break or another control character";
  if (value.length > moduleLimits.headerValueChars)
    return `is over ${moduleLimits.headerValueChars} characters`;
  const template = parseTemplate(value);
  if ("problem" in template) return template.problem;
  if (direction === "request" && isIdentityHeader(name))
    return "names an identity header, which only a sign-in may set";
  if (direction === "request" && name === "host") {
    const sample = template.parts.map((part) => (typeof part === "string" ? part : "0")).join("");
    if (!isHostValue(sample)) return "must give host a host name, with or without a port";
  }
  return nameProblem(name, direction);
}

export function isHostValue(value: string): boolean {
  return /^([\w.~-]{1,253}|\[[\da-f:.]{2,45}\])(:\d{1,5})?$/i.test(value);
}

function checked(schema: z.ZodString, problem: (text: string) => string | undefined): z.ZodString {
  return schema.superRefine((text, context) => {
    const message = problem(text);
    if (message) context.addIssue({ code: "custom", message });
  });
}

export interface HeaderRulesInput {
  add?: string[] | undefined;
  remove?: string[] | undefined;
}

function headerRulesSchema(direction: Direction): z.ZodType<HeaderRules | undefined, HeaderRulesInput> {
  const line = checked(z.string('must be a "name: value" string; in YAML, put it in quotes'), (text) =>
    lineProblem(text, direction),
  );
  const name = checked(z.string().trim().toLowerCase(), (text) => nameProblem(text, direction));
  return z
    .strictObject({
      add: z.array(line).max(moduleLimits.headerRules).default([]),
      remove: z.array(name).max(moduleLimits.headerRules).default([]),
    })
    .refine(
      ({ add, remove }) =>
        direction === "response" ||
        !remove.includes("host") ||
        add.some((text) => splitHeaderLine(text)[0] === "host"),
      { path: ["remove"], error: "cannot remove host without adding another" },
    )
    .transform(({ add, remove }) => {
      if (add.length + remove.length === 0) return undefined;
      return {
        add: add.map((text) => splitHeaderLine(text).join(": ")),
        remove: [...new Set(remove)].sort(),
      };
    });
}

const headerMap = z.record(z.string().regex(/^[^:]+$/), z.string());

const inKubernetes = z
  .strictObject({ add: z.record(z.string(), z.string()).optional(), remove: words })
  .transform(({ add = {}, remove }) => ({
    add: Object.entries(add)
      .map((header) => header.join(": "))
      .sort(),
    remove,
  }));

/** What the definitions of `request_header` and `response_header` have in common. */
export function headerModule(
  direction: Direction,
): Omit<Module<string, z.ZodType<HeaderRules | undefined, HeaderRulesInput>>, "name" | "phase"> {
  const [title, messages] =
    direction === "request" ? ["Request headers", "requests"] : ["Response headers", "replies"];
  const api = defineApiShape({
    name: `${direction}_headers`,
    input: z.object({
      add: headerMap.optional(),
      headers: headerMap.optional().describe("The older name of `add`."),
      remove: z.array(z.string()).default([]),
    }),
    view: z.object({ add: headerMap, headers: headerMap, remove: z.array(z.string()) }),
    // Pairs, so that a header named like a sealed field is not taken for one.
    build: ({ add, headers, remove }) => ({ add: Object.entries({ ...headers, ...add }), remove }),
    show: ({ add, remove }) => ({ add: Object.fromEntries(add), headers: Object.fromEntries(add), remove }),
    options: ({ add, remove }) => ({ add: add.map((header) => header.join(": ")), remove }),
    form: {
      title,
      fields: [
        { name: "add", label: "Add", kind: "pairs", example: "X-Environment: staging" },
        { name: "remove", label: "Remove", kind: "lines", hint: "One name a line." },
      ],
    },
  });
  return {
    title,
    page: "headers",
    fits: "http",
    options: headerRulesSchema(direction),
    templates: ({ add }) => add.map((line, index) => [["add", index], splitHeaderLine(line)[1]]),
    flags: {
      [`${direction}-header-add`]: ["lines", "add", "NAME:VALUE", `add a header to ${messages}`],
      [`${direction}-header-remove`]: ["list", "remove", "NAME", `remove a header from ${messages}`],
    },
    api: [api],
    kubernetes: { field: `headers.${direction}`, schema: inKubernetes },
  };
}

import { CulvertError } from "../errors/error.ts";
import { moduleErrors } from "../errors/modules.ts";

export type TemplatePart = string | { variable: string };

/**
 * Splits a header value into text and variables; `$${` is a literal `${`. A problem gives its place
 * and none of the text, which may hold a secret. Without `known`, any name is taken for a variable.
 */
export function parseTemplate(
  text: string,
  known?: ReadonlySet<string>,
): { parts: TemplatePart[] } | { problem: string } {
  const parts: TemplatePart[] = [];
  let literal = "";
  let from = 0;
  for (let start = text.indexOf("${"); start !== -1; start = text.indexOf("${", from)) {
    if (start > from && text[start - 1] === "$") {
      literal += `${text.slice(from, start)}{`;
      from = start + 2;
      continue;
    }
    const end = text.indexOf("}", start);
    if (end === -1) return { problem: `the \${ at character ${start + 1} of the value is never closed` };
    const path = text.slice(start + 2, end).trim();
    if (!path.startsWith(".") || known?.has(path.slice(1)) === false) {
      return {
        problem: `the variable at character ${start + 1} of the value is unknown; write one like \${.conn.client_ip}`,
      };
    }
    literal += text.slice(from, start);
    if (literal) parts.push(literal);
    parts.push({ variable: path.slice(1) });
    literal = "";
    from = end + 1;
  }
  literal += text.slice(from);
  if (literal) parts.push(literal);
  return { parts };
}

/** For the template of a policy that has been checked. */
export function templateParts(text: string): TemplatePart[] {
  const template = parseTemplate(text);
  if ("problem" in template) throw new CulvertError(moduleErrors.INVALID_POLICY, template.problem);
  return template.parts;
}

export function variablesIn(text: string): string[] {
  return templateParts(text).flatMap((part) => (typeof part === "string" ? [] : part.variable));
}

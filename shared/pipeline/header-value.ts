import { moduleLimits } from "../limits/modules.ts";
import type { TemplatePart } from "./template.ts";

/**
 * Text that stays inside one header. Control characters, and the outer spaces that HTTP would trim,
 * are percent-encoded rather than dropped, so that `admin\n` never reads as `admin`.
 */
export function headerSafe(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029]|^ | $/gu, encodeURIComponent);
}

/** Fills in a template. Past the length limit, variables are cut short and the template's own text is kept. */
export function renderTemplate(parts: TemplatePart[], read: (variable: string) => string): string {
  let room: number = moduleLimits.headerValueChars;
  for (const part of parts) if (typeof part === "string") room -= part.length;
  let value = "";
  for (const part of parts) {
    const text =
      typeof part === "string" ? part : headerSafe(read(part.variable)).slice(0, Math.max(0, room));
    if (typeof part !== "string") room -= text.length;
    value += text;
  }
  return value;
}

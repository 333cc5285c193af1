import type { z } from "zod";

type Issue = z.core.$ZodIssue;

/** Of a union's complaints, the one from the form that the user was evidently writing. */
export function mostSpecific(issue: Issue): Issue {
  if (issue.code !== "invalid_union") return issue;
  const meant = issue.errors.find(
    ([first]) => first && (first.code !== "invalid_type" || first.path.length > 0),
  );
  if (!meant?.[0]) return issue;
  const inner = mostSpecific(meant[0]);
  return { ...inner, path: [...issue.path, ...inner.path] };
}

/** `field.path[0]: what is wrong`, for the first mistake. It quotes no value, since values may be secrets. */
export function describeProblem(error: z.ZodError, whole = "policy"): string {
  const first = error.issues.find(({ code }) => code === "unrecognized_keys") ?? error.issues[0];
  if (!first) return `${whole}: is not valid`;
  const issue = mostSpecific(first);
  const path = [...issue.path];
  let message = issue.message;
  if (issue.code === "unrecognized_keys") {
    // A slip in YAML can turn a secret into a key, so only what looks like an option's name is shown.
    const key = issue.keys[0] ?? "";
    const showable = /^[a-z_-]{1,32}$/i.test(key);
    if (showable) path.push(key);
    message = showable ? "is not a known option" : "has an unknown option";
  }
  return `${formatPath(path) || whole}: ${message}`;
}

export function formatPath(path: readonly PropertyKey[]): string {
  const parts = path.map((key) => (typeof key === "number" ? `[${key}]` : `.${String(key)}`));
  return parts.join("").replace(/^\./, "");
}

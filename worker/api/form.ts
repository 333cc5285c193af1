import { invalidField } from "../../shared/api-fields.ts";
import { apiLimits } from "../../shared/limits/api.ts";

type Fields = Record<string, unknown>;

/** Form fields as an object. `a.b` and `a[b]` nest; a repeated name, `a[]` and `a[0]` make a list. */
export function parseForm(form: URLSearchParams): Fields {
  const fields: Fields = Object.create(null);
  for (const [name, value] of form) {
    const bare = name.replace(/\[\d*\]$/, "");
    const keys = bare.replaceAll("]", "").split(/[.[]/);
    if (keys.length > apiLimits.bodyDepthLevels) throw invalidField(keys[0] ?? "", "is nested too deeply");
    const last = keys.pop() ?? "";
    let parent = fields;
    for (const key of keys) {
      parent[key] ??= Object.create(null);
      if (!isFields(parent[key])) throw invalidField(name, "is given both a value and fields");
      parent = parent[key];
    }
    const earlier = parent[last];
    if (isFields(earlier)) throw invalidField(name, "is given both a value and fields");
    if (Array.isArray(earlier)) earlier.push(value);
    else if (earlier !== undefined) parent[last] = [earlier, value];
    else parent[last] = bare === name ? value : [value];
  }
  return fields;
}

export function isFields(value: unknown): value is Fields {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

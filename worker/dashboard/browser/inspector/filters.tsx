import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { optionsOf } from "../parts/form.tsx";

/** Under the names that the API gives them. They stay out of the address, since a search may be for a secret. */
export type Filters = Record<"q" | "method" | "status" | "path" | "min_duration_ms", string>;

export const noFilters: Filters = { q: "", method: "", status: "", path: "", min_duration_ms: "" };

const same = (value: string): [string, string] => [value, value];
const menus: [name: keyof Filters, label: string, options: [string, string][]][] = [
  ["method", "Method", ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"].map(same)],
  ["status", "Status", [...["1xx", "2xx", "3xx", "4xx", "5xx"].map(same), ["0", "Client left"]]],
  [
    "min_duration_ms",
    "Duration",
    [
      ["100", "100 ms or more"],
      ["500", "500 ms or more"],
      ["2000", "2 s or more"],
    ],
  ],
];

/** Reports a change once typing pauses. The slash key goes to the search. */
export function FilterBar({ onChange }: { onChange(filters: Filters): void }): VNode {
  const [draft, setDraft] = useState(noFilters);
  const search = useRef<HTMLInputElement>(null);
  useEffect(() => {
    const timer = setTimeout(() => onChange(draft), 200);
    return () => clearTimeout(timer);
  }, [draft]);
  useEffect(() => {
    const onKey = (event: KeyboardEvent): void => {
      if (event.key !== "/" || (event.target as Element).closest("input, textarea, select, dialog")) return;
      event.preventDefault();
      search.current?.focus();
    };
    addEventListener("keydown", onKey);
    return () => removeEventListener("keydown", onKey);
  }, []);
  const bind = (name: keyof Filters): { value: string; onInput(event: Event): void } => ({
    value: draft[name],
    onInput: ({ target }) => setDraft((last) => ({ ...last, [name]: (target as HTMLInputElement).value })),
  });
  return (
    <search class="filters">
      <input
        ref={search}
        type="search"
        aria-label="Search"
        placeholder="Search URLs, headers and bodies"
        maxLength={200}
        {...bind("q")}
      />
      <input
        type="text"
        aria-label="Path prefix"
        placeholder="/path prefix"
        autocapitalize="off"
        {...bind("path")}
      />
      {menus.map(([name, label, options]) => (
        <select key={name} aria-label={label} {...bind(name)}>
          <option value="">Any {label.toLowerCase()}</option>
          {optionsOf(options)}
        </select>
      ))}
    </search>
  );
}

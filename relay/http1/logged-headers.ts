import { NameCache } from "../../shared/cache/name-cache.ts";
import { hopHeader } from "../../shared/headers.ts";
import { isSecretHeader } from "../../shared/secret-names.ts";

export type HeaderLists = Record<"allow_list" | "block_list", string[]>;
type HeaderFilter = (fields: readonly string[]) => Record<string, string[]>;

/** How a header is logged. An empty key leaves it out. */
interface Rule {
  key: string;
  show: "whole" | "path" | "nothing";
}

/** A URL's query often carries a code or a token. */
const urlName = /^(location|referer)$/;

/** Names are in Go's form, as in Piko's log. */
export function headerFilter({ allow_list, block_list }: HeaderLists): HeaderFilter {
  const listed = new Set([...allow_list, ...block_list].map((name) => name.toLowerCase()));
  const ruleOf = (given: string): Rule => {
    const name = given.toLowerCase();
    if (listed.has(name) !== allow_list.length > 0) return { key: "", show: "whole" };
    const key = name.replace(/(?:^|-)[a-z]/g, (start) => start.toUpperCase());
    const secret = name === hopHeader || isSecretHeader(name);
    return { key, show: secret ? "nothing" : urlName.test(name) ? "path" : "whole" };
  };
  const rules = new NameCache(ruleOf);
  return (fields) => {
    const logged: Record<string, string[]> = Object.create(null);
    for (let index = 0; index < fields.length; index += 2) {
      const { key, show } = rules.get(fields[index] as string);
      if (key === "") continue;
      const value = fields[index + 1] as string;
      logged[key] ??= [];
      logged[key].push(show === "whole" ? value : show === "path" ? withoutQuery(value) : "[redacted]");
    }
    return logged;
  };
}

export function withoutQuery(target: string): string {
  return target.replace(/[?#].*/s, "");
}

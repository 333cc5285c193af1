function matches(pattern: string, name: string): boolean {
  const [before = "", after] = pattern.split("*");
  if (after === undefined) return pattern === name;
  if (name.length <= before.length + after.length || !name.startsWith(before) || !name.endsWith(after)) {
    return false;
  }
  // Only a leading wildcard spans labels: `team-*` must not reach another's `team-a.example.com`.
  return before === "" || !/[.:]/.test(name.slice(before.length, name.length - after.length));
}

/** Whether an ACL allows a thing known by any of `names`, which are in lower case. */
export function aclAllows(acl: readonly string[], names: readonly string[]): boolean {
  if (acl.length === 0 || acl.includes("*")) return true;
  return acl.some((rule) => {
    const pattern = rule.slice("bind:".length).toLowerCase().replace(/\.$/, "");
    return names.some((name) => matches(pattern, name));
  });
}

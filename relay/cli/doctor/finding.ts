/** The outcome of one check. Whatever is not `ok` says how to fix it. */
export type Finding = { check: Check; text: string } & (
  | { level: "ok" }
  | { level: "warn" | "fail"; fix: string }
);

export type Check =
  "settings" | "dns" | "certificate" | "edge" | "secrets" | "clock" | "node" | "relay" | "tunnel";

export function ok(check: Check, text: string): Finding {
  return { level: "ok", check, text };
}

export function warn(check: Check, text: string, fix: string): Finding {
  return { level: "warn", check, text, fix };
}

export function fail(check: Check, text: string, fix: string): Finding {
  return { level: "fail", check, text, fix };
}

export function failed({ level }: Finding): boolean {
  return level === "fail";
}

import type { DevInfo } from "./stack.ts";

/** Commands that work as they stand, so that nobody has to look for a setting. */
function nextSteps({ upstream, api, apiKey }: DevInfo): string[] {
  const variables = {
    CULVERT_CONNECT_URL: upstream,
    CULVERT_API_URL: api,
    CULVERT_API_KEY: apiKey,
  };
  const settings = Object.entries(variables).map(([name, value]) =>
    process.platform === "win32" ? `$env:${name} = "${value}"` : `export ${name}=${value}`,
  );
  return [...settings, "culvert http 3000 --domain app", "culvert api tunnels list"];
}

/** What `culvert dev` prints once it is ready. */
export function banner(info: DevInfo, sampleUrl: string | undefined): string {
  const { ssh, tls } = info.relays[0]?.addresses ?? {};
  const rows = [
    ["Sample", sampleUrl],
    ["Dashboard", info.dashboard],
    ["Edge", `${info.edge} (endpoint NAME is at NAME.localhost)`],
    ["Agents", info.upstream],
    ["SSH", ssh && `${ssh} (for ssh -R, with a key from: culvert api ssh_credentials create)`],
    ["TLS", tls && `${tls} (for culvert tls)`],
    ["Admin", `${info.admin} (the relay's status and metrics)`],
    ["Authtoken", `${info.authtoken} (optional here)`],
  ];
  const table = rows.flatMap(([name = "", value]) => (value ? `${name.padEnd(11)}${value}` : []));
  return `Culvert is running, on this machine only. Ctrl-C stops it.

  ${table.join("\n  ")}

In another terminal:

  ${nextSteps(info).join("\n  ")}
`;
}

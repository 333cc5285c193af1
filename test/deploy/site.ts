import { randomInt } from "node:crypto";
import { copyFileSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { freePort } from "../harness/http.ts";
import { runCulvert, startCulvert, tempFolder } from "../harness/process.ts";

export const domain = "culvert.test";
/** Only Linux answers on all of 127.0.0.0/8. */
export const hasManyLoopbacks = process.platform === "linux";

export function placeCertificate(folder, { certPath, keyPath }) {
  mkdirSync(join(folder, "tls"), { recursive: true });
  copyFileSync(keyPath, join(folder, "tls/privkey.pem"));
  copyFileSync(certPath, join(folder, "tls/fullchain.pem"));
}

/** Runs `culvert init self-hosted` for two machines, which are loopback addresses. Nothing is started yet. */
export async function initSite(flags, command) {
  const network = `127.${randomInt(1, 255)}.${randomInt(256)}`;
  const ips = [`${network}.1`, `${network}.2`];
  const [port, httpPort] = [await freePort(), await freePort()];
  const folder = join(tempFolder(), "site");
  const machines = ips.flatMap((ip) => ["--relay", ip]);
  const where = ["--http-port", `${httpPort}`, "--out", folder];
  const init = await runCulvert(
    ["init", "self-hosted", `${domain}:${port}`, ...machines, ...where, ...flags],
    { command },
  );
  if (init.code !== 0) throw new Error(init.output);

  // The very records that init asks for.
  const records = {};
  for (const [, name, ip] of init.stdout.matchAll(/^ +(\S+) +A +(\S+)$/gm)) {
    records[name] = [...(records[name] ?? []), ip];
  }
  const site = {
    ...{ network, ips, port, httpPort, folder, records },
    steps: init.stdout,
    /** The file of authorities that every process trusts. */
    trusted: "",
    options: ({ dns = {}, env = {} } = {}) => ({
      cwd: folder,
      env: {
        NODE_OPTIONS: `--import=${new URL("stand-in-machine.mjs", import.meta.url)}`,
        NODE_EXTRA_CA_CERTS: site.trusted,
        TEST_DNS: JSON.stringify({ ...records, ...dns }),
        NO_PROXY: "*",
        no_proxy: "*",
        ...env,
      },
    }),
    async startEdge() {
      const edge = startCulvert(["edge", "--vars", "edge.env", "--state", "../state"], site.options());
      await edge.waitFor(/edge ready/);
      return edge;
    },
    async startRelay(name, args = [], world = {}) {
      const relay = startCulvert(["relay", "--config.path", `${name}.yaml`, ...args], site.options(world));
      await relay.waitFor(/relay ready/);
      return relay;
    },
    async doctor({ at = folder, ...world } = {}) {
      const { code, stdout, output } = await runCulvert(["doctor", at, "--json"], site.options(world));
      const findings = stdout.split("\n").filter(Boolean).map(JSON.parse);
      // Whether this machine's Node still gets fixes depends on the day.
      const problems = findings.filter(({ level, check }) => level !== "ok" && check !== "node");
      return { code, output, findings, problems };
    },
  };
  return site;
}

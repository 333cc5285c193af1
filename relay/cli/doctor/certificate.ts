import { once } from "node:events";
import { isIP, isIPv6 } from "node:net";
import { connect, type TLSSocket } from "node:tls";
import { deployLimits } from "../../../shared/limits/deploy.ts";
import { bareHost, describeNetworkError } from "../../agent/connect/network.ts";
import { type Finding, fail, ok, warn } from "./finding.ts";

const dayMs = 86_400_000;
const renew =
  "Renew it: run certbot renew on that machine or, with ACME, look for the failed order in the relay's log.";

const fixes: Record<string, [problem: string, fix: string]> = {
  CERT_HAS_EXPIRED: ["has expired", renew],
  CERT_NOT_YET_VALID: ["is not valid yet", "Set this machine's clock: timedatectl set-ntp true."],
  ERR_TLS_CERT_ALTNAME_INVALID: [
    "is for another name",
    "Get one that lists this name. A wildcard covers one label only, and so does Cloudflare's free certificate.",
  ],
};
const untrusted: [string, string] = [
  "is not trusted",
  "Serve the whole chain (fullchain.pem) from a public authority. For a private one, set NODE_EXTRA_CA_CERTS.",
];

function judge(socket: TLSSocket, where: string): Finding {
  if (!socket.authorized) {
    const code = String(socket.authorizationError);
    const [problem, fix] = fixes[code] ?? untrusted;
    return fail("certificate", `${where}: the certificate ${problem} (${code})`, fix);
  }
  const { valid_from, valid_to } = socket.getPeerCertificate();
  const endMs = Date.parse(valid_to);
  const text = `${where}: valid until ${new Date(endMs).toISOString().slice(0, 10)}`;
  // Renewal is due with a third of the lifetime left, so by a fifth it has been failing for a while.
  const overdue = endMs - Date.now() < Math.min((endMs - Date.parse(valid_from)) / 5, 14 * dayMs);
  return overdue ? warn("certificate", text, renew) : ok("certificate", text);
}

/** Shakes hands with one address of the URL's name, and sends nothing. */
export async function checkCertificate(url: URL, address: string): Promise<Finding> {
  const where = `${url.host} at ${address}`;
  const port = Number(url.port || 443);
  const servername = isIP(bareHost(url)) ? undefined : url.hostname;
  const socket = connect({ host: address, port, servername, rejectUnauthorized: false });
  try {
    await once(socket, "secureConnect", { signal: AbortSignal.timeout(deployLimits.doctorWaitMs) });
    return judge(socket, where);
  } catch (error) {
    const { code = "" } = error as NodeJS.ErrnoException;
    const text = `${where}: ${code === "ABORT_ERR" ? "no answer in time" : describeNetworkError(error)}`;
    if (isIPv6(address) && ["ENETUNREACH", "EADDRNOTAVAIL"].includes(code)) {
      return warn("certificate", text, "This machine has no IPv6. Run the check from one that has.");
    }
    if (/UNRECOGNIZED_NAME|HANDSHAKE_FAILURE|ECONNRESET/.test(code)) {
      const fix =
        "It has no certificate for this name. On a relay, see that the edge runs, that port 80 is open for ACME, and what its log says. On Cloudflare, the free certificate covers one label under the zone.";
      return fail("certificate", text, fix);
    }
    const fix = `Start the relay there (systemctl status culvert-relay) and open TCP port ${port}, or correct the DNS record.`;
    return fail("certificate", text, fix);
  } finally {
    socket.on("error", () => {}).destroy();
  }
}

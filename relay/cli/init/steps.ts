import { isIPv6 } from "node:net";
import { locations } from "../../../shared/edge-variables.ts";
import { controlLabels, urlAtEdge } from "../../../shared/endpoint.ts";
import { version } from "../../../shared/version.ts";
import { apiUrl } from "./files.ts";
import type { Machine, Plan } from "./plan.ts";
import { usualPorts } from "./relay-file.ts";

/** What to do, then its lines to type or enter. */
type Step = [string, ...string[]];

const tarball = `culvert-tunnel-${version}.tgz`;
const scripts = '"$(npm root -g)/culvert-tunnel/relay/deploy/systemd';
/** The last release that runs on Node 20. */
const wrangler = "npx wrangler@4.86.0";

export function record(name: string, ip: string, note = ""): string {
  return `${name.padEnd(28)} ${isIPv6(ip) ? "AAAA" : "A   "} ${ip.padEnd(16)} ${note}`.trimEnd();
}

function install({ name, publicIp }: Machine, files: string, certificate: string[]): Step {
  return [
    `Start ${name}. Copy ${files.replace(" ", ", ")} and ${tarball} to ${publicIp}, and run there:`,
    `sudo npm install -g ./${tarball}`,
    `sudo sh ${scripts}/install.sh" ${files}`,
    ...certificate,
  ];
}

function cloudflareSteps({ domain, zone, location, connectUrl, machines }: Plan): Step[] {
  const connect = connectUrl.hostname;
  const direct = machines.flatMap(({ name, publicIp }) =>
    [`${name}.${domain}`, connect, `tcp.${domain}`].map((host) => record(host, publicIp, "DNS only")),
  );
  const deeper: Step = [
    `Order an advanced certificate for *.${domain}: the free one covers only ${zone} and *.${zone}.`,
  ];
  const unplaced: Step = [
    "Choose the region of the edge's state now, since it never moves. Add one near your relays to edge.env:",
    `CULVERT_LOCATION=weur    # ${locations.join(", ")}`,
  ];
  return [
    [
      `Add these records to the zone ${zone}. The worker will take over every proxied name under ${domain}.`,
      record(`*.${domain}`, "100::", "Proxied"),
      ...direct.sort(),
    ],
    ...(zone === domain ? [] : [deeper]),
    [
      "In the zone's settings, set SSL/TLS to Full (strict) and WebSockets on. Turn these off:",
      "Bot Fight Mode, Browser Integrity Check, Email Address Obfuscation, Rocket Loader,",
      "Automatic HTTPS Rewrites, Normalize incoming URLs, Remove visitor IP headers,",
      "Real User Monitoring, Replace insecure JavaScript libraries",
    ],
    ...(location ? [] : [unplaced]),
    ["Deploy the edge, to an account with Workers Paid:", `${wrangler} deploy --secrets-file edge.env`],
    [
      "Open these ports on each machine:",
      `to all:            TCP 443 (agents), ${usualPorts.secureProxy} (the edge), 20000-21999 (TCP addresses)`,
      `to the other ones: UDP ${usualPorts.gossip}`,
    ],
    [
      `Make a Cloudflare API token that may edit the DNS of ${zone}, for certificates. On each machine:`,
      "sudo apt-get install certbot python3-certbot-dns-cloudflare",
      "sudo install -m 600 /dev/null /root/cloudflare.ini",
      "sudoedit /root/cloudflare.ini    # one line: dns_cloudflare_api_token = TOKEN",
    ],
    ...machines.map((machine) =>
      install(machine, `${machine.name}.yaml`, [
        "sudo certbot certonly --dns-cloudflare --dns-cloudflare-credentials /root/cloudflare.ini \\",
        `  -d ${machine.name}.${domain} -d ${connect} --deploy-hook /etc/culvert/take-certificate.sh`,
      ]),
    ),
  ];
}

function selfHostedSteps({ domain, url, httpPort, acme, machines }: Plan): Step[] {
  const between = `to the other ones: TCP ${usualPorts.proxy} and ${usualPorts.edge}, UDP ${usualPorts.gossip}, on the private network only`;
  const certificate = [
    `sudo /etc/culvert/take-certificate.sh FOLDER    # with fullchain.pem and privkey.pem, for ${domain} and *.${domain}`,
  ];
  return [
    [
      "Add these DNS records:",
      ...[domain, `*.${domain}`].flatMap((name) => machines.map(({ publicIp }) => record(name, publicIp))),
    ],
    [
      "Open these ports on each machine:",
      `to all:            TCP ${httpPort}, ${url.port || 443}, 20000-21999 (TCP addresses)`,
      ...(machines.length > 1 ? [between] : []),
    ],
    ...machines.map((machine, index) =>
      install(machine, `${machine.name}.yaml${index === 0 ? " edge.env" : ""}`, acme ? [] : certificate),
    ),
  ];
}

/** They name no secret, since a terminal's text gets pasted around. */
export function nextSteps(plan: Plan): string {
  const dashboard = urlAtEdge(plan.url, `${controlLabels.dashboard}.${plan.domain}`);
  const steps: Step[] = [
    ...(plan.kind === "cloudflare" ? cloudflareSteps(plan) : selfHostedSteps(plan)),
    ["Back here, check it all:", "culvert doctor"],
    [
      `Make a token and serve. CULVERT_API_KEY in edge.env also signs you in at ${dashboard}`,
      `culvert config add-api-url ${apiUrl(plan)}`,
      `culvert config add-api-key "$(sed -n 's/^CULVERT_API_KEY=//p' edge.env)"`,
      "culvert api credentials create --description first    # prints the token",
      "culvert config add-authtoken TOKEN",
      `culvert config add-connect-url ${plan.connectUrl.origin}`,
      "culvert http 3000",
    ],
  ];
  return steps
    .map(
      ([title, ...lines], index) =>
        `${index + 1}. ${title}\n${lines.map((line) => `     ${line}\n`).join("")}`,
    )
    .join("\n");
}

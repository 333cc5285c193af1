import { readFileSync } from "node:fs";
import { join } from "node:path";
import { placeCertificate } from "../../deploy/site.ts";
import { call } from "../../events/calls.ts";
import { freePort, request } from "../../harness/http.ts";
import { until } from "../../harness/wait.ts";
import { Visitor } from "../../oauth/visitor.ts";
import { clientId, startIssuer } from "../issuer.ts";
import { loopback } from "../rig.ts";
import { addedHeader, domain, hostname, openSite, password, user } from "../site.ts";
import { apiClient } from "./edge.ts";

/** Writes init's files, and moves their fixed private ports to free ones. Resolves to the API key. */
async function init(rig) {
  const run = rig.culvert("init", [
    ...["init", "self-hosted", `${domain}:${rig.port}`, "--relay", "127.0.0.1", "--own-certificate"],
    ...["--http-port", `${await freePort()}`, "--out", join(rig.folder, "site")],
  ]);
  if ((await run.exited) !== 0) throw new Error(run.output);
  await rig.end("init");
  const read = (name) => readFileSync(join(rig.folder, "site", name), "utf8");
  for (const fixed of [8000, 8001, 8002, 8003, 8080]) {
    const free = loopback(await freePort());
    for (const name of ["edge.env", "relay-1.yaml"])
      rig.write(`site/${name}`, read(name).replaceAll(loopback(fixed), free));
  }
  placeCertificate(join(rig.folder, "site"), rig.site.certificate);
  return /^CULVERT_API_KEY=(.*)/m.exec(read("edge.env"))[1];
}

/** The commands of the systemd units and of init's last step, with every log at its default. */
async function deploy(rig, guardArgs) {
  const { certPath, cert: ca } = rig.site.authority;
  const apiKey = await init(rig);
  const env = { SSL_CERT_FILE: certPath, NODE_EXTRA_CA_CERTS: certPath };
  const options = { cwd: join(rig.folder, "site"), env, logToFile: true };
  const brisk = ["--grace-period", "1s"];
  rig.culvert("edge", ["edge", "--vars", "edge.env", "--state", "../state"], options);
  await rig.logged("edge", /edge ready/);
  rig.culvert("relay", ["relay", "--config.path", "relay-1.yaml", ...brisk], options);
  await rig.logged("relay", /relay ready/);
  const api = apiClient(`https://culvert-api.${domain}:${rig.port}`, apiKey, { ca });
  const { token } = await call(api, "POST", "/credentials", {});
  const agentArgs = [
    ...["http", loopback(rig.servicePort), "--domain", hostname, "--authtoken", token, ...brisk],
    ...["--connect.url", `https://${domain}:${rig.port}`, ...guardArgs],
    ...["--response-header-add", `${addedHeader.name}: ${addedHeader.value}`],
  ];
  rig.culvert("agent", agentArgs, options);
  await rig.logged("agent", new RegExp(rig.site.url));
}

export async function selfHosted(rig) {
  await openSite(rig);
  await deploy(rig, ["--basic-auth", `${user}:${password}`]);
}

export async function selfHostedSignedIn(rig) {
  const site = await openSite(rig);
  const issuer = await startIssuer(site.certificate);
  rig.closers.push(issuer.close);
  await deploy(rig, ["--oidc", issuer.url, "--oidc-client-id", clientId, "--oidc-client-secret", "a-secret"]);
  const visitor = new Visitor(undefined, (url, options) =>
    request(url, { ...options, ca: site.authority.cert }),
  );
  await until(async () => {
    const { status, text } = await visitor.visit(`${site.url}/small`);
    if (status !== 200) throw new Error(`${status} ${text}`);
    return true;
  }, "a sign-in");
  const cookie = visitor.cookie(site.url, /session/);
  rig.headers = { Host: rig.headers.Host, cookie };
  Object.assign(site, { strangers: [{}, { cookie: cookie.replace(/=[^;]*/g, "=wrong") }], refusal: 302 });
}

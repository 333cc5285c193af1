import { join } from "node:path";
import { freePort } from "../../harness/http.ts";
import { endpoint } from "../rig.ts";
import { hostname } from "../site.ts";

/** Resolves to the port for visitors. A stream is ready for each connection of the load. */
async function startFrp(rig, name, serverTls, clientTls) {
  const [control, port] = [await freePort(), await freePort()];
  const http = rig.protocol === "http";
  const log = { level: "error" };
  const server = {
    bindAddr: "127.0.0.1",
    bindPort: control,
    vhostHTTPPort: http ? port : undefined,
    transport: { maxPoolCount: 64, tls: serverTls },
    log,
  };
  const address = http ? { customDomains: [name] } : { remotePort: port };
  const client = {
    serverAddr: "127.0.0.1",
    serverPort: await rig.linkTo(control),
    loginFailExit: false,
    transport: { tls: clientTls, poolCount: 64 },
    proxies: [
      { name: endpoint, type: rig.protocol, localIP: "127.0.0.1", localPort: rig.servicePort, ...address },
    ],
    log,
  };
  for (const [role, program, config] of [
    ["relay", "frps", server],
    ["agent", "frpc", client],
  ]) {
    rig.run(role, join(process.env.FRP_DIR, program), [
      "-c",
      rig.write(`${program}.json`, JSON.stringify(config)),
    ]);
  }
  return port;
}

/** Without its default TLS, as the other tunnels are. */
export async function frp(rig) {
  rig.port = await startFrp(rig, `${endpoint}.localhost`, undefined, { enable: false });
}

/** With TLS on the tunnel. Resolves to the port for the proxy in front. */
export function frpBehindProxy(rig) {
  const { certificate, authority } = rig.site;
  const serverTls = { force: true, certFile: certificate.certPath, keyFile: certificate.keyPath };
  return startFrp(rig, hostname, serverTls, { enable: true, trustedCaFile: authority.certPath });
}

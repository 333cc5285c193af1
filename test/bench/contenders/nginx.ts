import { freePort } from "../../harness/http.ts";
import { findProgram } from "../find-program.ts";
import { loopback } from "../rig.ts";
import { addedHeader, openSite, password, user } from "../site.ts";
import { frpBehindProxy } from "./frp.ts";

function startNginx(rig, upstreamPort, server) {
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (kind) => `${kind}_temp_path ${kind};`,
  );
  // Root's workers would otherwise run as nobody, who cannot read the folder.
  const config = `daemon off;
${process.getuid() === 0 ? "user root;" : ""}
worker_processes auto;
pid nginx.pid;
events {}
http {
  access_log off;
  ${temporary.join("\n  ")}
  keepalive_requests 100000000;
  client_max_body_size 0;
  client_body_buffer_size 256k;
  upstream service { server ${loopback(upstreamPort)}; keepalive 64; keepalive_requests 100000000; }
  server {
    ${server}
    location / {
      proxy_pass http://service;
      proxy_http_version 1.1;
      proxy_set_header Connection "";
      proxy_set_header Host $host;
      proxy_buffering off;
      proxy_request_buffering off;
      proxy_buffer_size 256k;
      proxy_buffers 4 256k;
    }
  }
}
`;
  rig.run("nginx", findProgram("nginx"), [
    "-p",
    rig.folder,
    "-e",
    "stderr",
    "-c",
    rig.write("nginx.conf", config),
  ]);
}

/** One hop and no tunnel: what a plain reverse proxy costs. */
export async function nginx(rig) {
  rig.port = await freePort();
  startNginx(rig, rig.servicePort, `listen ${loopback(rig.port)};`);
}

/** nginx checks the password at every request, so it is stored with no hash. */
export async function nginxAndFrp(rig) {
  const { certificate } = await openSite(rig);
  const server = `listen ${loopback(rig.port)} ssl http2;
    ssl_protocols TLSv1.3;
    ssl_certificate ${certificate.certPath};
    ssl_certificate_key ${certificate.keyPath};
    auth_basic bench;
    auth_basic_user_file ${rig.write("passwords", `${user}:{PLAIN}${password}\n`)};
    add_header ${addedHeader.name} ${addedHeader.value};`;
  startNginx(rig, await frpBehindProxy(rig), server);
}

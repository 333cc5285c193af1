import { findProgram } from "../find-program.ts";
import { loopback } from "../rig.ts";
import { addedHeader, openSite, passwordHash, user } from "../site.ts";
import { frpBehindProxy } from "./frp.ts";

/** Caddy remembers the passwords that it has checked, so it hashes only once. */
export async function caddyAndFrp(rig) {
  const { url, certificate } = await openSite(rig);
  const config = `{
  admin off
  persist_config off
  auto_https off
  log {
    level ERROR
  }
  servers {
    protocols h1 h2
  }
}
${url} {
  bind 127.0.0.1
  tls ${certificate.certPath} ${certificate.keyPath}
  basic_auth {
    ${user} ${passwordHash}
  }
  header ${addedHeader.name} ${addedHeader.value}
  reverse_proxy ${loopback(await frpBehindProxy(rig))} {
    transport http {
      keepalive_idle_conns_per_host 128
      compression off
    }
  }
}
`;
  const env = { XDG_DATA_HOME: rig.folder };
  rig.run("caddy", findProgram("caddy"), ["run", "--config", rig.write("Caddyfile", config)], { env });
}

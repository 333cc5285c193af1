import { homedir } from "node:os";
import { join } from "node:path";
import { CulvertError } from "../../../shared/errors/error.ts";
import { sshErrors } from "../../../shared/errors/ssh.ts";
import { formatAddress, parseAddress } from "../../config/address.ts";
import type { RelayContext, RunningFeature } from "../core/context.ts";
import { listen } from "../listen/listen.ts";
import { defaultHostKeyPath, loadHostKey } from "./host-key.ts";
import { SshPort } from "./port.ts";
import { fingerprintOf } from "./public-key.ts";

export async function openSshPort(relay: RelayContext): Promise<RunningFeature> {
  const { ssh, edge } = relay.config;
  if (edge.url && ssh.setup_command) {
    const detail =
      "ssh.setup_command is for a relay with no edge, as its ports would skip the edge's policies";
    throw new CulvertError(sshErrors.SSH_SETTINGS, detail);
  }
  if (!parseAddress(formatAddress({ host: ssh.forward_host, port: 0 }))) {
    throw new CulvertError(
      sshErrors.SSH_SETTINGS,
      "ssh.forward_host must be a host or an address, with no port",
    );
  }
  const log = relay.log.child({ subsystem: "ssh" });
  const path = ssh.host_key || defaultHostKeyPath();
  const hostKey = loadHostKey(path);
  log.info({ path, fingerprint: fingerprintOf(hostKey.getPublicSSH()) }, "ssh host key");
  const authorizedKeys = ssh.authorized_keys || (edge.url ? "" : join(homedir(), ".ssh", "authorized_keys"));
  const port = new SshPort(relay, log, hostKey, authorizedKeys);
  relay.addresses.bound.ssh = await listen(port.server, ssh.bind_addr || ":2022", "ssh.bind_addr");
  port.server.on("error", (error) => log.error({ err: error }, "cannot accept an ssh connection"));
  return port;
}

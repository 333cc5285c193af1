import { z } from "zod";
import { address, duration, filePath, guard, integer, text, toggle } from "../../config/fields.ts";

/** The keys of the relay's `ssh` section. */
export const sshSchema = z.strictObject({
  enabled: toggle("Take `ssh -R` tunnels. Implied by bind_addr, authorized_keys, host_key or setup_command."),
  bind_addr: address("Where SSH clients connect. By default, :2022."),
  host_key: filePath(
    "The private host key, made if the file is missing. By default, ssh_host_key in ~/.local/state/culvert.",
  ),
  authorized_keys: guard(
    filePath(
      "Public keys that may log in, reread on change. By default, ~/.ssh/authorized_keys, or none with an edge.",
    ),
  ),
  login_timeout: duration("The time allowed for logging in, and again for saying what to serve.", "30s", 1),
  max_auth_tries: integer("Keys that one connection may try.", 6, 1, 100),
  forward_host: text("With no edge, the address on which forwards get a port of their own.", "127.0.0.1"),
  setup_command: filePath("With no edge, a program run as: PROGRAM open|close tcp|sock ENDPOINT HOST:PORT"),
  setup_timeout: duration("How long that program may run.", "10s", 1),
});

export type SshConfig = z.output<typeof sshSchema>;

export function sshEnabled(ssh: SshConfig): boolean {
  return Boolean(ssh.enabled || ssh.bind_addr || ssh.host_key || ssh.authorized_keys || ssh.setup_command);
}

import { createHash, createPublicKey } from "node:crypto";
import ssh2, { type ParsedKey } from "ssh2";
import { sshLimits } from "../../../shared/limits/ssh.ts";
import { sshKeyTypes } from "../../../shared/ssh-key-types.ts";

export interface PublicKey {
  /** `TYPE BASE64`, the one spelling by which keys are compared. */
  text: string;
  fingerprint: string;
  parsed: ParsedKey;
}

/** As `ssh-keygen -l` prints it. */
export function fingerprintOf(blob: Buffer): string {
  return `SHA256:${createHash("sha256").update(blob).digest("base64").replace(/=+$/, "")}`;
}

/** The key, or why it cannot be used. */
export function readPublicKey(type: string, blob: Buffer): PublicKey | string {
  if (!sshKeyTypes.has(type)) return `the key's type is not one of ${[...sshKeyTypes.keys()].join(", ")}`;
  const text = `${type} ${blob.toString("base64")}`;
  const damaged = `this is not a whole ${type} key; it must be on one line`;
  try {
    const parsed = ssh2.utils.parseKey(text);
    if (parsed instanceof Error || parsed.type !== type || !parsed.getPublicSSH().equals(blob))
      return damaged;
    const bits =
      type === "ssh-rsa"
        ? createPublicKey(parsed.getPublicPEM()).asymmetricKeyDetails?.modulusLength
        : undefined;
    if (bits !== undefined && bits < sshLimits.rsaBits) return `an RSA key needs ${sshLimits.rsaBits} bits`;
    return { text, parsed, fingerprint: fingerprintOf(blob) };
  } catch {
    return damaged;
  }
}

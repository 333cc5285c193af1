import { Buffer } from "node:buffer";
import { sshLimits } from "../../../shared/limits/ssh.ts";
import { sshKeyTypes } from "../../../shared/ssh-key-types.ts";

/** Undefined unless the bytes are length-prefixed fields from end to end. */
function fieldsOf(blob: Buffer): Buffer[] | undefined {
  const fields: Buffer[] = [];
  let offset = 0;
  while (offset + 4 <= blob.length) {
    const end = offset + 4 + blob.readUInt32BE(offset);
    fields.push(blob.subarray(offset + 4, end));
    offset = end;
  }
  return offset === blob.length ? fields : undefined;
}

function bitsOf(number: Buffer | undefined): number {
  return BigInt(`0x0${number?.toString("hex") ?? ""}`).toString(2).length;
}

/** The line of a .pub file as `TYPE BASE64`, the one spelling by which relays ask for it. */
export function readSshKey(text: string): { key: string } | { problem: string } {
  const line = text.trim();
  if (/PRIVATE KEY|^PuTTY-User-Key/.test(line)) return { problem: "is a private key; give the .pub file" };
  if (/^-+ ?BEGIN/.test(line))
    return { problem: "is not in OpenSSH's format; convert it with ssh-keygen -i" };
  if (/[\r\n]/.test(line)) return { problem: "must be one key on one line" };
  const [type = "", encoded = ""] = line.split(/\s+/);
  if (!sshKeyTypes.has(type))
    return { problem: `must begin with one of ${[...sshKeyTypes.keys()].join(", ")}` };
  const blob = Buffer.from(encoded, "base64");
  const fields = fieldsOf(blob);
  if (fields?.length !== sshKeyTypes.get(type) || fields?.[0]?.toString() !== type) {
    return { problem: `is not a whole ${type} key` };
  }
  if (type === "ssh-rsa" && bitsOf(fields[2]) < sshLimits.rsaBits) {
    return { problem: `is an RSA key of under ${sshLimits.rsaBits} bits, which no relay lets in` };
  }
  return { key: `${type} ${blob.toString("base64")}` };
}

import { createHmac, timingSafeEqual } from "node:crypto";
import { type Message, messageSchema } from "./message.ts";

// A packet is one byte of format, an HMAC-SHA256 of the rest, and a message in JSON.
const format = 1;
const macBytes = 32;

export type PacketFault = "malformed" | "bad_signature";

/** The label keeps a packet from passing as anything else that the same secret signs. */
function mac(secret: string, payload: Buffer): Buffer {
  return createHmac("sha256", secret).update(`culvert gossip ${format}\n`).update(payload).digest();
}

/** A cluster with no secret signs with the empty one, so it never mixes with a cluster that has one. */
export function sealPacket(payload: Buffer, secrets: readonly string[]): Buffer {
  return Buffer.concat([Buffer.of(format), mac(secrets[0] ?? "", payload), payload]);
}

export function encodePacket(message: Message, secrets: readonly string[]): Buffer {
  return sealPacket(Buffer.from(JSON.stringify(message)), secrets);
}

/** Nothing is parsed before the signature has been checked. */
export function decodePacket(packet: Buffer, secrets: readonly string[]): Message | PacketFault {
  if (packet.length <= 1 + macBytes || packet[0] !== format) return "malformed";
  const given = packet.subarray(1, 1 + macBytes);
  const payload = packet.subarray(1 + macBytes);
  const accepted = secrets.length > 0 ? secrets : [""];
  if (!accepted.some((secret) => timingSafeEqual(given, mac(secret, payload)))) return "bad_signature";
  try {
    return messageSchema.parse(JSON.parse(payload.toString()));
  } catch {
    return "malformed";
  }
}

/** The most bytes that a packet from this relay needs besides its list of changes or members. */
export function overheadBytes(id: string, address: string): number {
  const most = Number.MAX_SAFE_INTEGER;
  const body = { type: "delta" as const, from: most, to: most, floor: most, changes: [], last: true };
  return encodePacket({ id, address, epoch: most, sequence: most, timeMs: most, version: most, body }, [])
    .length;
}

import { z } from "zod";
import { parseAddress } from "../../../config/address.ts";

const count = z.int().min(0);
const nodeId = z.string().regex(/^[\x21-\x7e]{1,128}$/);
const address = z
  .string()
  .max(300)
  .refine((text) => {
    const parsed = parseAddress(text);
    return parsed?.host && parsed.port > 0;
  });

/** A key and its value, or null where the key was deleted. */
const change = z.tuple([z.string().max(512), z.string().max(2048).nullable()]);

const delta = z.object({
  type: z.literal("delta"),
  /** `changes` holds every key whose latest version is above `from` and at most `to`. */
  from: count,
  to: count,
  /** Deletions up to this version have been forgotten. */
  floor: count,
  changes: z.array(change),
  /** On the last packet of the answer to a pull. */
  last: z.boolean().optional(),
});

const body = z.discriminatedUnion("type", [
  z.object({
    type: z.literal("beat"),
    /** A digest of the relays that the sender hears, itself included. */
    digest: z.int(),
    /** The time until its next beat. */
    everyMs: count,
    /** From a relay that knows the receiver only by address; asks for a beat and the members. */
    join: z.boolean().optional(),
  }),
  z.object({ type: z.literal("members"), members: z.array(z.tuple([nodeId, address])) }),
  z.object({ type: z.literal("pull"), epoch: count, since: count, packets: count }),
  delta,
  z.object({ type: z.literal("leave") }),
]);

export const messageSchema = z.object({
  id: nodeId,
  /** When the sender started. Its versions and sequence numbers begin again with each epoch. */
  epoch: count,
  address,
  sequence: count,
  timeMs: count,
  /** The latest version of the sender's state. */
  version: count,
  body,
});

export type Message = z.output<typeof messageSchema>;
export type Body = Message["body"];
export type Delta = z.output<typeof delta>;
export type Change = z.output<typeof change>;

/** The bytes that an item adds to a list in a packet. */
export function itemBytes(item: unknown): number {
  return Buffer.byteLength(JSON.stringify(item)) + 1;
}

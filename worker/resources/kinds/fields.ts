import { Buffer } from "node:buffer";
import { z } from "zod";
import { idField } from "../../../shared/api-fields.ts";
import { apiLimits } from "../../../shared/limits/api.ts";

function textUpTo(maxBytes: number, meaning: string): z.ZodString {
  return z
    .string()
    .refine((text) => Buffer.byteLength(text) <= maxBytes, `may hold at most ${maxBytes} bytes`)
    .describe(`${meaning} At most ${maxBytes} bytes.`);
}

/** The fields that every resource takes. */
export const noteFields = {
  description: textUpTo(apiLimits.descriptionBytes, "What it is for.").optional(),
  metadata: textUpTo(apiLimits.metadataBytes, "Any text of your own.").optional(),
};

export const noFields = z.object({});
export const clearableId = idField
  .transform((id) => id || null)
  .nullish()
  .describe("Null or empty detaches it.");
export const regionField = z
  .enum(["", "us", "eu", "ap", "au", "sa", "jp", "in", "us-cal-1", "global"])
  .optional()
  .describe("Kept as a label. A deployment has one region.");

/** A field that only a hosted vendor could honour. It may be empty. */
export function vendorField(reason: string): z.ZodType<undefined> {
  return z
    .unknown()
    .refine((value) => value === undefined || value === null || value === "", {
      message: reason,
      params: { unsupported: true },
    })
    .transform(() => undefined)
    .optional()
    .describe(`Refused: ${reason}.`);
}

export const ownerField = vendorField("Culvert has no user accounts, so nothing has an owner");

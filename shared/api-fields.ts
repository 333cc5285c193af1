import { z } from "zod";
import { apiErrors } from "./errors/api.ts";
import { CulvertError } from "./errors/error.ts";
import { apiLimits } from "./limits/api.ts";

// The fields of the management API that resources and modules both use.

export const idField = z.string().max(64);
export const idList = z.array(idField).max(apiLimits.listItems);
export const pemField = z.string().max(apiLimits.pemBytes);
export const timeView = z.iso.datetime();
export const refView = z.object({ id: z.string(), uri: z.string() });

export function invalidField(field: string, problem: string): CulvertError {
  return new CulvertError(apiErrors.API_INVALID_REQUEST, `${field}: ${problem}`);
}

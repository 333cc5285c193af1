import { CulvertError, type ErrorKind } from "./errors/error.ts";

/*
 * An edge that waits for its backup lacks every token and reservation. Our agent outlasts a `restorable`
 * refusal if it has served, whatever the status. Piko's agent and Culvert 0.1.0 go by the status alone.
 */

/** Refuses for want of something that the edge does not have, but has not deleted either. */
export function missing(kind: ErrorKind, detail?: string): CulvertError {
  const help = `${kind.help} If the edge is being restored, import its backup.`;
  return new CulvertError({ ...kind, help, restorable: true }, detail);
}

/** The same refusal, with a status after which every agent tries again. */
export function forNow({ kind, detail }: CulvertError): CulvertError {
  return new CulvertError({ ...kind, status: 503 }, detail);
}

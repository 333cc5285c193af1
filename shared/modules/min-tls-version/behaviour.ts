import { CulvertError } from "../../errors/error.ts";
import type { Step } from "../../pipeline/steps.ts";
import { errors, type TlsVersion } from "./definition.ts";

/** Refuses a client whose TLS is older, or unknown. */
export function step(minimum: TlsVersion): Step {
  return ({ client }) => {
    const version = /^TLSv?(1(?:\.\d)?)$/i.exec(client.tls?.version ?? "")?.[1];
    if (Number(version) >= Number(minimum)) return;
    throw new CulvertError(errors.TLS_TOO_OLD, `this endpoint needs TLS ${minimum} or later`);
  };
}

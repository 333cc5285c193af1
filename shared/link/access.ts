import type { ErrorBody } from "../errors/error.ts";

/** What a tunnel holds or asks for. */
export interface TunnelClaim {
  /** Undefined for a tunnel that the relay itself let in: by JWT, authorized key or anonymously. */
  credentialId?: string;
  clientIp: string;
  endpoint: string;
  /** Its public TCP address, as `host:port`. */
  address?: string;
}

export interface TunnelVerdicts {
  /** For each claim in turn: null if it stands. */
  refusals: (ErrorBody | null)[];
  /** Whether an IP restriction applies to agents. If none does, a tunnel with no credential needs no check. */
  restricted: boolean;
}

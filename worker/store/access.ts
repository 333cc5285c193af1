import type { TunnelClaim, TunnelVerdicts } from "../../shared/access.ts";
import { apiErrors } from "../../shared/errors/api.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { aclAllows } from "../api/acl.ts";
import { apiKeys } from "../api/resources/api-keys.ts";
import { credentials } from "../api/resources/credentials.ts";
import { sshCredentials } from "../api/resources/ssh-credentials.ts";
import { hasSession } from "../dashboard/session-table.ts";
import type { StoreContext } from "./context.ts";
import type { Principal } from "./extension.ts";
import { namesOf } from "./naming.ts";
import { checkRestriction, isRestricted } from "./restrictions.ts";

/** An API key itself, or a dashboard sign-in that was made with one. */
export type KeyProof = { tokenHash: string } | { apiKeyId: string; proofHash: string };

function checkClaim(store: StoreContext, { credentialId, clientIp, endpoint, address }: TunnelClaim): void {
  if (isRestricted(store, "agent")) checkRestriction(store, "agent", clientIp);
  if (credentialId === undefined) return;
  const credential = store.get(credentials, credentialId) ?? store.get(sshCredentials, credentialId);
  if (!credential) throw new CulvertError(apiErrors.UNKNOWN_CREDENTIAL, `${credentialId} has been deleted`);
  const { acl } = credential.data;
  if (acl.length === 0) return;
  for (const name of address ? [endpoint, address] : [endpoint]) {
    if (aclAllows(acl, namesOf(store, name))) continue;
    throw new CulvertError(apiErrors.BIND_DENIED, `no rule of ${credentialId} allows ${name}`);
  }
}

/** Who may call the API, and who may serve what. */
export const accessOperations = {
  signIn(store: StoreContext, proof: KeyProof, clientIp: string, source: Principal["source"]): Principal {
    // First, so that a refused address cannot learn whether a key is good.
    checkRestriction(store, source === "API" ? "api" : "dashboard", clientIp);
    const key =
      "tokenHash" in proof
        ? store.find(apiKeys, proof.tokenHash)
        : hasSession(store, proof.proofHash) && store.get(apiKeys, proof.apiKeyId);
    if (!key) throw new CulvertError(apiErrors.API_UNAUTHORIZED);
    return { apiKeyId: key.id, subject: key.description, source };
  },

  identifyAgent(
    store: StoreContext,
    proof: { tokenHash: string } | { publicKey: string },
    clientIp: string,
  ): { id: string } {
    checkRestriction(store, "agent", clientIp);
    const credential =
      "tokenHash" in proof
        ? store.find(credentials, proof.tokenHash)
        : store.find(sshCredentials, proof.publicKey);
    if (!credential) throw new CulvertError(apiErrors.UNKNOWN_CREDENTIAL);
    return { id: credential.id };
  },

  checkTunnels(store: StoreContext, claims: TunnelClaim[]): TunnelVerdicts {
    const refusals = claims.map((claim) => {
      try {
        checkClaim(store, claim);
        return null;
      } catch (error) {
        if (error instanceof CulvertError) return error.toJSON();
        throw error;
      }
    });
    return { refusals, restricted: isRestricted(store, "agent") };
  },
};

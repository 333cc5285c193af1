import { aclAllows } from "../../shared/catalogue/acl.ts";
import { namesOf } from "../../shared/catalogue/names.ts";
import { apiErrors } from "../../shared/errors/api.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import type { TunnelClaim, TunnelVerdicts } from "../../shared/link/access.ts";
import { forNow, missing } from "../../shared/restorable.ts";
import type { Principal, StoreContext } from "../store/context.ts";
import { defineOperations } from "../store/operations.ts";
import type { Resource } from "../store/resource.ts";
import { findDeleted, wasDeleted } from "../store/tombstones.ts";
import { hasSession } from "./dashboard-sessions.ts";
import { apiKeys } from "./kinds/api-keys.ts";
import { credentials, sshCredentials } from "./kinds/credentials.ts";
import { domainsIn } from "./kinds/reserved-domains.ts";
import { checkRestriction, isRestricted } from "./restrictions.ts";

/** An API key itself, or a dashboard sign-in that was made with one. */
export type KeyProof = { tokenHash: string } | { apiKeyId: string; proofHash: string };

/** `wellFormed`: the token has the shape of those that an edge makes. */
type AgentProof = { tokenHash: string; wellFormed: boolean } | { publicKey: string };

function deleted(credentialId: string): CulvertError {
  return new CulvertError(apiErrors.UNKNOWN_CREDENTIAL, `${credentialId} has been deleted`);
}

/** The `bind:` rules of a tunnel that has signed in. Throws if it may serve nothing. */
export function aclOf(
  store: StoreContext,
  { credentialId, clientIp }: Pick<TunnelClaim, "credentialId" | "clientIp">,
): readonly string[] {
  if (isRestricted(store, "agent")) checkRestriction(store, "agent", clientIp);
  if (credentialId === undefined) return [];
  const credential = store.get(credentials, credentialId) ?? store.get(sshCredentials, credentialId);
  if (credential) return credential.data.acl;
  if (wasDeleted(store, credentialId)) throw deleted(credentialId);
  // The ID came from an edge, so this one has lost it.
  throw forNow(missing(apiErrors.UNKNOWN_CREDENTIAL, `the edge has no record of ${credentialId}`));
}

export function checkClaim(store: StoreContext, claim: TunnelClaim): void {
  const { credentialId, endpoint, address } = claim;
  const acl = aclOf(store, claim);
  if (acl.length === 0) return;
  for (const name of address ? [endpoint, address] : [endpoint]) {
    if (aclAllows(acl, namesOf(domainsIn(store), name))) continue;
    throw new CulvertError(apiErrors.BIND_DENIED, `no rule of ${credentialId} allows ${name}`);
  }
}

function identify(store: StoreContext, resource: Resource, key: string, wellFormed: boolean): { id: string } {
  const credential = store.find(resource, key);
  if (credential) return { id: credential.id };
  const deletedId = findDeleted(store, resource, key);
  if (deletedId) throw deleted(deletedId);
  // With no token ever made here, one that some edge made is more likely early than wrong.
  const early = wellFormed && !store.hasHad(resource);
  if (early) throw forNow(missing(apiErrors.UNKNOWN_CREDENTIAL, "the edge has no tokens yet"));
  throw missing(apiErrors.UNKNOWN_CREDENTIAL);
}

/** Who may call the API, and who may serve what. */
export const accessOperations = defineOperations(
  {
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

    identifyAgent(store: StoreContext, proof: AgentProof, clientIp: string): { id: string } {
      checkRestriction(store, "agent", clientIp);
      return "tokenHash" in proof
        ? identify(store, credentials, proof.tokenHash, proof.wellFormed)
        : identify(store, sshCredentials, proof.publicKey, false);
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
  },
  ["signIn", "identifyAgent", "checkTunnels"],
);

import { z } from "zod";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import type { Resource } from "../../store/resource.ts";
import type { TlsCertificate } from "../kinds/tls-certificates.ts";

/** These are resources so that backups hold them. The API has no routes for them. */
const internal = {
  verbs: [],
  create: z.object({}),
  update: z.object({}),
  view: z.object({}),
  sealed: ["privateKeyPem"],
  build(): never {
    throw new CulvertError(apiErrors.API_UNSUPPORTED, "only Culvert makes these");
  },
  show: (): Record<string, unknown> => ({}),
};

/** It has no key, so that a backup restores beside an account made since. The oldest is used. */
export const acmeAccounts: Resource<{ directoryUrl: string; privateKeyPem: string }> = {
  ...internal,
  name: "acme_account",
  path: "acme_accounts",
  prefix: "acme",
  summary: "The key of an account with a certificate authority.",
  tags: ({ directoryUrl }) => [directoryUrl],
};

export const onDemandCertificates: Resource<TlsCertificate & { hostname: string }> = {
  ...internal,
  name: "on_demand_certificate",
  path: "on_demand_certificates",
  prefix: "odc",
  summary: "A certificate for a host of the edge, or for an endpoint that was online.",
  tags: ({ hostname }) => [hostname],
};

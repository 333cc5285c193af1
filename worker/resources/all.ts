import { announcer } from "../coordinator/announcer.ts";
import type { StoreExtension } from "../store/context.ts";
import type { Resource } from "../store/resource.ts";
import { acmeAccounts, onDemandCertificates } from "./certificates/resources.ts";
import { eventStore } from "./events/extension.ts";
import { abuseReports } from "./kinds/abuse-reports.ts";
import { apiKeys } from "./kinds/api-keys.ts";
import { credentials, sshCredentials } from "./kinds/credentials.ts";
import { endpointConfigurations } from "./kinds/endpoint-configurations.ts";
import { ipPolicies, ipPolicyRules } from "./kinds/ip-policies.ts";
import { ipRestrictions, ipWhitelist } from "./kinds/ip-restrictions.ts";
import { reservedAddrs } from "./kinds/reserved-addrs.ts";
import { reservedDomains } from "./kinds/reserved-domains.ts";
import { certificateAuthorities, tlsCertificates } from "./kinds/tls-certificates.ts";

/**
 * In the order of a restore. Guards come before the credentials that let agents in, and IP restrictions
 * last, since they may shut out whoever is restoring.
 */
const coreResources: readonly Resource[] = [
  ipPolicies,
  ipPolicyRules,
  ipWhitelist,
  certificateAuthorities,
  tlsCertificates,
  endpointConfigurations,
  reservedDomains,
  reservedAddrs,
  abuseReports,
  apiKeys,
  credentials,
  sshCredentials,
  ipRestrictions,
];

export const extensions: readonly StoreExtension[] = [
  eventStore,
  { resources: coreResources },
  { resources: [acmeAccounts, onDemandCertificates] },
  announcer,
];

export const resources: readonly Resource[] = extensions.flatMap((extension) => extension.resources);

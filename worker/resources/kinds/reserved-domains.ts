import { z } from "zod";
import { invalidField, refView, timeView } from "../../../shared/api-fields.ts";
import type { Domains } from "../../../shared/catalogue/catalogue.ts";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import type { Env } from "../../platform/env.ts";
import type { StoreContext } from "../../store/context.ts";
import { defineResource, type Resource, referencesTo } from "../../store/resource.ts";
import { type DomainName, hostnameOfDomain, readDomainName } from "./domain-name.ts";
import { checkConfigurationType, endpointConfigurations } from "./endpoint-configurations.ts";
import { clearableId, regionField } from "./fields.ts";
import { certificateCovers, tlsCertificates } from "./tls-certificates.ts";

const managementPolicy = z.strictObject({
  authority: z.literal("letsencrypt").default("letsencrypt"),
  private_key_type: z.enum(["ecdsa", "rsa"]).default("ecdsa"),
});

const managementStatus = z.object({
  renews_at: timeView.nullable(),
  provisioning_job: z
    .object({
      error_code: z.string().nullable(),
      msg: z.string(),
      started_at: timeView,
      retries_at: timeView.nullable(),
    })
    .nullable(),
});

export interface ReservedDomain extends DomainName {
  region: string;
  httpConfigurationId: string | null;
  httpsConfigurationId: string | null;
  /** Uploaded, or the latest one issued. */
  certificateId: string | null;
  management: z.infer<typeof managementPolicy> | null;
  /** Written by whatever issues the certificate. */
  managementStatus: z.infer<typeof managementStatus> | null;
}

const update = z.object({
  http_endpoint_configuration_id: clearableId,
  https_endpoint_configuration_id: clearableId,
  certificate_id: clearableId,
  certificate_management_policy: managementPolicy.nullish().describe("Has a certificate issued by ACME."),
});

function applyUpdate(
  data: ReservedDomain,
  input: z.infer<typeof update>,
  store: StoreContext,
): ReservedDomain {
  if (input.certificate_id && input.certificate_management_policy) {
    throw invalidField("certificate_id", "cannot be given with certificate_management_policy");
  }
  const hostname = hostnameOfDomain(data, store.baseDomain);
  const certificate = input.certificate_id && store.get(tlsCertificates, input.certificate_id);
  if (certificate && !certificateCovers(certificate.data, hostname)) {
    throw invalidField("certificate_id", `the certificate is not valid for ${hostname}`);
  }
  if (input.certificate_management_policy && hostname.startsWith("*")) {
    const reason = "a wildcard certificate needs a DNS challenge; upload one to tls_certificates";
    throw new CulvertError(apiErrors.API_UNSUPPORTED, `certificate_management_policy: ${reason}`);
  }
  const {
    http_endpoint_configuration_id: httpConfigurationId = data.httpConfigurationId,
    https_endpoint_configuration_id: httpsConfigurationId = data.httpsConfigurationId,
    certificate_id: certificateId = data.certificateId,
    certificate_management_policy: management = input.certificate_id ? null : data.management,
  } = input;
  const managementStatus = management === data.management ? data.managementStatus : null;
  return { ...data, httpConfigurationId, httpsConfigurationId, certificateId, management, managementStatus };
}

const nameField = z.string().max(300).optional();

export const reservedDomains: Resource<ReservedDomain> = defineResource({
  name: "domain",
  path: "reserved_domains",
  prefix: "rd",
  summary:
    "A reserved domain routes a host name to its endpoint, and gives it a configuration and a certificate.",
  create: update.extend({
    domain: nameField.describe("A host name, a wildcard, or one label under the base domain."),
    name: nameField.describe("The older name of `domain`."),
    region: regionField,
  }),
  update,
  view: z.object({
    domain: z.string(),
    region: z.string(),
    cname_target: z.string().nullable(),
    acme_challenge_cname_target: z.null(),
    http_endpoint_configuration: refView.nullable(),
    https_endpoint_configuration: refView.nullable(),
    certificate: refView.nullable(),
    certificate_management_policy: managementPolicy.nullable(),
    certificate_management_status: managementStatus.nullable(),
  }),
  build(input, store): ReservedDomain {
    const given = input.domain || input.name;
    if (!given) throw invalidField("domain", "is required");
    if (input.name && input.name !== given) throw invalidField("name", "differs from domain; give only one");
    const name = readDomainName(given, store.baseDomain);
    if ("problem" in name) throw invalidField(input.domain ? "domain" : "name", name.problem);
    const unset = { httpConfigurationId: null, httpsConfigurationId: null, certificateId: null };
    const data = {
      ...name,
      region: input.region || "us",
      ...unset,
      management: null,
      managementStatus: null,
    };
    return applyUpdate(data, input, store);
  },
  change: applyUpdate,
  check({ data }, store) {
    checkConfigurationType(store, "http_endpoint_configuration_id", data.httpConfigurationId, "http");
    checkConfigurationType(store, "https_endpoint_configuration_id", data.httpsConfigurationId, "https");
  },
  show(data, refs, store) {
    const configuration = (id: string | null): unknown => id && refs.ref(endpointConfigurations.path, id);
    return {
      domain: hostnameOfDomain(data, store.baseDomain),
      region: data.region,
      cname_target: data.custom ? cnameTarget(store.env, store.baseDomain) : null,
      acme_challenge_cname_target: null,
      http_endpoint_configuration: configuration(data.httpConfigurationId),
      https_endpoint_configuration: configuration(data.httpsConfigurationId),
      certificate: data.certificateId && refs.ref(tlsCertificates.path, data.certificateId),
      certificate_management_policy: data.management,
      certificate_management_status:
        data.management && (data.managementStatus ?? { renews_at: null, provisioning_job: null }),
    };
  },
  key: (data) => data.endpoint,
  tags: (data) => (data.management ? ["managed"] : []),
  references: (data) => [
    ...referencesTo(endpointConfigurations.path, "http_endpoint_configuration_id", data.httpConfigurationId),
    ...referencesTo(
      endpointConfigurations.path,
      "https_endpoint_configuration_id",
      data.httpsConfigurationId,
    ),
    ...referencesTo(tlsCertificates.path, "certificate_id", data.certificateId),
  ],
});

/** For one reading, at one revision: a site or a gate asks for the same names several times. */
export function domainsIn(store: StoreContext): Domains {
  const read = new Map<string, ReservedDomain | undefined>();
  return {
    baseDomain: store.baseDomain,
    domain(endpoint) {
      if (!read.has(endpoint)) read.set(endpoint, store.find(reservedDomains, endpoint)?.data);
      return read.get(endpoint);
    },
  };
}

/** On Cloudflare only the wildcard has a record, so the base domain itself leads nowhere. */
function cnameTarget({ CULVERT_CNAME_TARGET, CULVERT_MODE }: Env, baseDomain: string): string {
  return CULVERT_CNAME_TARGET || (CULVERT_MODE ? baseDomain : `cname.${baseDomain}`);
}

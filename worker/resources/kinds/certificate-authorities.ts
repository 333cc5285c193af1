import { z } from "zod";
import { pemField, timeView } from "../../../shared/api-fields.ts";
import type { CertificateFacts } from "../../../shared/certificate-facts.ts";
import { defineResource } from "../../store/resource.ts";
import { readAuthorities } from "../pem/certificates.ts";
import { noFields } from "./fields.ts";

/** What authorities and TLS certificates both show. */
export const certificateView = z.object({
  subject_common_name: z.string(),
  not_before: timeView,
  not_after: timeView,
  key_usages: z.array(z.string()),
  extended_key_usages: z.array(z.string()),
});

export function showCertificate(facts: CertificateFacts): z.infer<typeof certificateView> {
  return {
    subject_common_name: facts.subject.commonName,
    not_before: facts.notBefore,
    not_after: facts.notAfter,
    key_usages: facts.keyUsages,
    extended_key_usages: facts.extendedKeyUsages,
  };
}

export const certificateAuthorities = defineResource({
  name: "certificate_authority",
  path: "certificate_authorities",
  prefix: "ca",
  summary: "A certificate authority is what the mutual_tls module checks clients against.",
  create: z.object({ ca_pem: pemField }),
  update: noFields,
  view: certificateView.extend({ ca_pem: z.string() }),
  build: (input) => readAuthorities(input.ca_pem, "ca_pem"),
  show: ({ pem, certificates }) => ({ ca_pem: pem, ...showCertificate(certificates[0]) }),
});

import { z } from "zod";
import { idList, invalidField, pemField, refView, timeView } from "../../api-fields.ts";
import type { Bundle } from "../../certificate-facts.ts";
import { digestText } from "../../crypto.ts";
import { type ApiResources, defineApiShape } from "../../definition/api-shape.ts";

const authoritiesPath = "certificate_authorities";

/** What the API stores. */
export interface MutualTls {
  authorityIds: string[];
  /** Authorities given in the module itself. */
  inline: Bundle | null;
}

/** Every authority that the module trusts. One given inline is named after its content. */
export function authoritiesOf(
  resources: ApiResources,
  { authorityIds, inline }: MutualTls,
): (Bundle & { id: string })[] {
  const stored = authorityIds.flatMap((id) => {
    const authority = resources.authority(id);
    return authority ? { id, ...authority } : [];
  });
  return inline
    ? [...stored, { id: `pem_${digestText(inline.pem, "hex").slice(0, 32)}`, ...inline }]
    : stored;
}

const certificateView = z.object({
  common_name: z.string(),
  issuer: z.string(),
  not_before: timeView,
  not_after: timeView,
  serial_number: z.string().describe("In base64, like the two that follow."),
  public_key: z.string(),
  sha256_fingerprint: z.string(),
  alternative_names: z.array(z.string()).nullable(),
});

export const api = defineApiShape({
  name: "mutual_tls",
  types: ["https"],
  input: z.object({ certificate_authority_ids: idList.default([]), client_cas: pemField.optional() }),
  view: z.object({
    certificate_authorities: z.array(refView),
    client_cas: z.string(),
    certs: z.array(certificateView),
  }),
  build({ certificate_authority_ids: authorityIds, client_cas }, { readAuthorities }): MutualTls {
    if (authorityIds.length === 0 && !client_cas) {
      throw invalidField("mutual_tls", "needs certificate_authority_ids or client_cas");
    }
    return { authorityIds, inline: client_cas ? readAuthorities(client_cas, "mutual_tls.client_cas") : null };
  },
  show: ({ authorityIds, inline }, ref) => ({
    certificate_authorities: authorityIds.map((id) => ref(authoritiesPath, id)),
    client_cas: inline?.pem ?? "",
    certs: (inline?.certificates ?? []).map((facts) => ({
      common_name: facts.subject.commonName,
      issuer: facts.issuerCommonName,
      not_before: facts.notBefore,
      not_after: facts.notAfter,
      serial_number: hexToBase64(facts.serialNumber),
      public_key: facts.publicKey,
      sha256_fingerprint: facts.fingerprint,
      alternative_names: facts.dnsNames.length > 0 ? facts.dnsNames : null,
    })),
  }),
  options: (stored, resources) => ({
    authorities: authoritiesOf(resources, stored).flatMap(({ id, certificates }) =>
      certificates.map(({ keyId }) => ({ id, key_id: keyId })),
    ),
  }),
  references: ({ authorityIds: ids }) => ({
    path: authoritiesPath,
    field: "certificate_authority_ids",
    ids,
    onDelete: "refuse",
  }),
  form: {
    title: "Mutual TLS",
    fields: [
      {
        name: "certificate_authority_ids",
        label: "Stored authorities",
        kind: "checks",
        resource: authoritiesPath,
      },
      { name: "client_cas", label: "Other authorities, in PEM", kind: "area" },
    ],
  },
});

function hexToBase64(hex: string): string {
  return btoa(hex.replace(/../g, (byte) => String.fromCharCode(Number.parseInt(byte, 16))));
}

import { CulvertError } from "../../errors/error.ts";
import type { ClientCertificate } from "../../hop.ts";
import { headerSafe } from "../../pipeline/header-value.ts";
import type { Step } from "../../pipeline/steps.ts";
import { errors, type Options } from "./definition.ts";

/** Whoever ended TLS has checked the chain. This checks that it leads to one of this endpoint's authorities. */
export function step({ authorities }: Options): Step {
  const ids = new Set(authorities.map(({ id }) => id));
  const keyIds = new Set(authorities.flatMap(({ key_id }) => key_id || []));
  const accepts = ({ verifiedBy }: ClientCertificate): boolean =>
    "authorityIds" in verifiedBy
      ? verifiedBy.authorityIds.some((id) => ids.has(id))
      : keyIds.has(verifiedBy.platformIssuerKeyId.replaceAll(":", "").toLowerCase());

  return (exchange) => {
    const certificate = exchange.client.tls?.clientCertificate;
    if (!certificate || !accepts(certificate)) {
      exchange.notes["mutual_tls.decision"] = "block";
      const detail = certificate ? "yours is from another authority" : "no valid one was presented";
      throw new CulvertError(errors.CLIENT_CERTIFICATE_REQUIRED, detail);
    }
    Object.assign(exchange.notes, {
      "mutual_tls.decision": "allow",
      "tls.client_cert.serial_number": certificate.serialNumber,
      "tls.client_cert.subject": certificate.subject,
      "tls.client_cert.subject.cn": certificate.commonName,
    });
    exchange.headers.set("x-tls-client-cn", headerSafe(certificate.commonName));
  };
}

import { BoundedMap } from "../../cache/bounded-map.ts";
import { type SigningKey, signingKeyOf } from "../../crypto.ts";
import { CulvertError } from "../../errors/error.ts";
import { moduleLimits } from "../../limits/modules.ts";
import type { FrontDoor } from "../../pipeline/front-door.ts";
import { readAtMost } from "../../read-at-most.ts";
import { errors } from "./definition.ts";
import { notVerified } from "./delivery.ts";

// The middle label must be a region: anyone could own the S3 bucket at sns.s3-us-west-2.amazonaws.com.
const certificateUrl =
  /^https:\/\/sns\.(?:[a-z]{2}(?:-[a-z]+){1,2}-\d{1,2}\.amazonaws\.com(?:\.cn)?|eusc-[a-z]{2}-[a-z]+-\d{1,2}\.amazonaws\.eu)(\/SimpleNotificationService-[\da-f]{1,64}\.pem)$/;

const keys = new BoundedMap<string, SigningKey>(moduleLimits.snsCertificates);

/** Where to fetch the certificate that a message names; undefined unless that is an address of SNS itself. */
export function certificateSource(url: string, door: FrontDoor): string | undefined {
  const path = certificateUrl.exec(url)?.[1];
  const standIn = door.development && door.variables.CULVERT_SNS_CERTIFICATE_ORIGIN;
  return path && (standIn ? standIn + path : url);
}

async function download(url: string, door: FrontDoor): Promise<SigningKey | undefined> {
  const signal = AbortSignal.timeout(moduleLimits.snsCertificateTimeoutMs);
  const response = await door.fetch(url, { redirect: "manual", signal });
  if (response.status !== 200 || !response.body) {
    await response.body?.cancel();
    if (response.status >= 500 || response.status === 429) throw new Error(`status ${response.status}`);
    return undefined;
  }
  const { bytes, whole } = await readAtMost(response.body, moduleLimits.snsCertificateBytes);
  if (!whole) throw new Error("it is too large");
  return signingKeyOf(bytes);
}

/** The certificate is trusted because it came from SNS's own host over verified TLS. */
export async function signingKey(url: string, door: FrontDoor): Promise<SigningKey> {
  const source = certificateSource(url, door);
  if (!source) throw notVerified("SigningCertURL is not an address of Amazon SNS");
  const known = keys.get(source);
  if (known) return known;
  const key = await download(source, door).catch((cause: unknown) => {
    // SNS tries again after a 5xx, but drops a message for good after a 403.
    throw new CulvertError(errors.WEBHOOK_UNAVAILABLE, "the signing certificate could not be fetched", {
      cause,
    });
  });
  if (!key) throw notVerified("SNS has no such signing certificate");
  return keys.set(source, key);
}

import { fromBase64, hmac, sameSecret } from "../../crypto.ts";
import { CulvertError } from "../../errors/error.ts";
import { errors } from "./definition.ts";
import { checkSignature, checkUnixTime, type Delivery, notVerified, requiredHeader } from "./delivery.ts";

// The providers that sign the raw body with a secret that both sides hold.

export async function github(delivery: Delivery, secret: string): Promise<void> {
  const signature = requiredHeader(delivery, "x-hub-signature-256");
  checkSignature([signature], `sha256=${hmac("sha256", secret, "hex", await delivery.body())}`);
}

export async function intercom(delivery: Delivery, secret: string): Promise<void> {
  const signature = requiredHeader(delivery, "x-hub-signature");
  checkSignature([signature], `sha1=${hmac("sha1", secret, "hex", await delivery.body())}`);
}

/** Shopify requires that an app answer 401 to a bad signature. Its Events deliveries drop the header's `x-`. */
export async function shopify(delivery: Delivery, secret: string): Promise<void> {
  const { headers } = delivery.exchange.request;
  const signature = headers.get("shopify-hmac-sha256") || headers.get("x-shopify-hmac-sha256");
  if (signature && sameSecret(signature, hmac("sha256", secret, "base64", await delivery.body()))) return;
  const reason = signature ? "the signature does not match" : "the x-shopify-hmac-sha256 header is missing";
  throw new CulvertError({ ...errors.WEBHOOK_NOT_VERIFIED, status: 401 }, reason);
}

export async function slack(delivery: Delivery, secret: string): Promise<void> {
  const signature = requiredHeader(delivery, "x-slack-signature");
  const time = requiredHeader(delivery, "x-slack-request-timestamp");
  checkUnixTime(time);
  checkSignature([signature], `v0=${hmac("sha256", secret, "hex", `v0:${time}:`, await delivery.body())}`);
}

export async function stripe(delivery: Delivery, secret: string): Promise<void> {
  const fields = requiredHeader(delivery, "stripe-signature")
    .split(",")
    .map((field) => field.trim());
  const values = (prefix: string): string[] =>
    fields.filter((field) => field.startsWith(prefix)).map((field) => field.slice(prefix.length));
  const [time = ""] = values("t=");
  checkUnixTime(time);
  checkSignature(values("v1="), hmac("sha256", secret, "hex", `${time}.`, await delivery.body()));
}

/** A signing token (`whsec_...`) signs as Standard Webhooks does; a secret token is just sent along. */
export async function gitlab(delivery: Delivery, secret: string): Promise<void> {
  if (!secret.startsWith("whsec_")) {
    if (sameSecret(requiredHeader(delivery, "x-gitlab-token"), secret)) return;
    throw notVerified("the token does not match");
  }
  const signatures = requiredHeader(delivery, "webhook-signature").split(" ");
  const id = requiredHeader(delivery, "webhook-id");
  const time = requiredHeader(delivery, "webhook-timestamp");
  checkUnixTime(time);
  const key = fromBase64(secret.slice("whsec_".length));
  if (key.length === 0) throw notVerified("the endpoint's signing token is empty");
  checkSignature(signatures, `v1,${hmac("sha256", key, "base64", `${id}.${time}.`, await delivery.body())}`);
}

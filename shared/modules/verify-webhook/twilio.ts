import { digestText, hmac } from "../../crypto.ts";
import { moduleLimits } from "../../limits/modules.ts";
import { type Exchange, isWebSocket } from "../../pipeline/exchange.ts";
import { checkSignature, type Delivery, notVerified, requiredHeader } from "./delivery.ts";

/** Twilio signs the URL with its port for some products and without for others, and streams as `wss`, at times with a final slash. */
function signedUrls({ client, request }: Exchange): string[] {
  const isStream = isWebSocket(request);
  const scheme = isStream ? client.scheme.replace("http", "ws") : client.scheme;
  const bare = client.host.replace(/:\d+$/, "");
  const withPort = bare === client.host ? `${bare}:${client.scheme === "https" ? 443 : 80}` : client.host;
  const targets = /^\/(\?|$)/.test(client.target) ? [client.target, client.target.slice(1)] : [client.target];
  if (isStream) targets.push(`${client.target}/`);
  return [bare, withPort].flatMap((host) => targets.map((target) => `${scheme}://${host}${target}`));
}

/** Every name and value, sorted, with nothing between. */
function signedForm(body: Uint8Array): string {
  const form = new Map<string, Set<string>>();
  for (const [name, value] of new URLSearchParams(new TextDecoder().decode(body))) {
    form.set(name, (form.get(name) ?? new Set<string>()).add(value));
  }
  return [...form]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .flatMap(([name, values]) => [...values].sort().map((value) => name + value))
    .join("");
}

/** The auth token always signs with SHA-1. A shared key's algorithm comes in a header. */
function hashOf({ headers }: Exchange["request"]): "sha1" | "sha256" {
  const settings = headers.get("x-twilio-webhooks-signature-settings") ?? "";
  const algorithm = /(?:^|,)\s*algorithm=([^,\s]*)/.exec(settings)?.[1] ?? "HMAC_SHA1";
  if (algorithm === "HMAC_SHA1") return "sha1";
  if (algorithm === "HMAC_SHA256") return "sha256";
  throw notVerified("its algorithm is neither HMAC_SHA1 nor HMAC_SHA256");
}

export async function twilio(delivery: Delivery, secret: string): Promise<void> {
  const { client, request } = delivery.exchange;
  const signature = requiredHeader(delivery, "x-twilio-signature");
  const check = (form: string): void =>
    checkSignature(
      [signature],
      ...signedUrls(delivery.exchange).map((url) => hmac(hashOf(request), secret, "base64", url, form)),
    );

  const bodyHash = new URLSearchParams(client.target.replace(/^[^?]*/, "")).get("bodySHA256");
  const isForm = /^application\/x-www-form-urlencoded\s*(;|$)/i.test(
    request.headers.get("content-type") ?? "",
  );
  if (isForm && bodyHash === null)
    return check(signedForm(await delivery.body(moduleLimits.webhookParsedBytes)));

  check("");
  const body = await delivery.body();
  const covered = bodyHash === null ? body.length === 0 : bodyHash === digestText(body, "hex");
  if (!covered) throw notVerified("the signature does not cover this body");
}

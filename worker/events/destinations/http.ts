import { Buffer } from "node:buffer";
import { digestText, hmac } from "../../../shared/crypto.ts";
import { post, refusal, type Sender } from "./sender.ts";
import type { TargetOf } from "./target.ts";

/** A JSON array of events, signed as the Standard Webhooks specification says. */
export function httpSender({ url, secret, headers }: TargetOf<"http">): Sender {
  const key = secret.startsWith("whsec_") ? Buffer.from(secret.slice(6), "base64") : Buffer.from(secret);
  return {
    limits: { events: 500, bytes: 999_999, overheadBytes: 1 },
    async send(lines) {
      const body = `[${lines.join(",")}]`;
      const id = `msg_${digestText(body, "hex").slice(0, 32)}`;
      const timestamp = String(Math.floor(Date.now() / 1000));
      const signature = hmac("sha256", key, "base64", `${id}.${timestamp}.`, body);
      const signed = {
        "webhook-id": id,
        "webhook-timestamp": timestamp,
        "webhook-signature": `v1,${signature}`,
      };
      const answer = await post(url, { ...headers, ...signed, "content-type": "application/json" }, body);
      // Receivers often answer 400 to a bad signature, which a corrected secret mends.
      return answer.ok ? {} : refusal(answer, lines, answer.status === 422);
    },
  };
}

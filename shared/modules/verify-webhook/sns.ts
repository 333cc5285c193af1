import { z } from "zod";
import { fromBase64, isSignedBy } from "../../crypto.ts";
import { moduleLimits } from "../../limits/modules.ts";
import { checkFresh, type Delivery, notVerified } from "./delivery.ts";
import { signingKey } from "./sns-certificate.ts";

const messageSchema = z.object({
  Type: z.enum(["Notification", "SubscriptionConfirmation", "UnsubscribeConfirmation"]),
  Message: z.string(),
  MessageId: z.string().regex(/^[\w-]+$/),
  Subject: z.string().nullish(),
  SubscribeURL: z.string().optional(),
  Timestamp: z.string(),
  Token: z.string().optional(),
  TopicArn: z.string(),
  Signature: z.string(),
  SignatureVersion: z.enum(["1", "2"]),
  SigningCertURL: z.string(),
});

type Message = z.infer<typeof messageSchema>;
type Field = keyof Message;

const notificationFields: Field[] = [
  "Message",
  "MessageId",
  "Subject",
  "SubscribeURL",
  "Timestamp",
  "TopicArn",
  "Type",
];
const confirmationFields: Field[] = [
  "Message",
  "MessageId",
  "SubscribeURL",
  "Timestamp",
  "Token",
  "TopicArn",
  "Type",
];

function parseMessage(body: Uint8Array): Message {
  try {
    return messageSchema.parse(JSON.parse(new TextDecoder().decode(body)));
  } catch {
    throw notVerified("the body is not a signed SNS message; raw message delivery must be off");
  }
}

function signedText(message: Message): string {
  return (message.Type === "Notification" ? notificationFields : confirmationFields)
    .filter((field) => typeof message[field] === "string")
    .map((field) => `${field}\n${message[field]}\n`)
    .join("");
}

/** `topics` lists the ARNs to accept. Empty, it accepts every topic of every AWS account. */
export async function sns(delivery: Delivery, topics: string): Promise<void> {
  const { request } = delivery.exchange;
  const message = parseMessage(await delivery.body(moduleLimits.webhookParsedBytes));
  if (topics && !topics.split(",").includes(message.TopicArn)) throw notVerified("it is from another topic");
  // Services often read these unsigned copies instead of the signed fields.
  const copies = { "x-amz-sns-message-type": message.Type, "x-amz-sns-topic-arn": message.TopicArn };
  for (const [name, signed] of Object.entries(copies)) {
    if ((request.headers.get(name) ?? signed) !== signed) throw notVerified(`${name} differs from the body`);
  }
  const signedAtMs = Date.parse(message.Timestamp);
  checkFresh(signedAtMs, moduleLimits.snsReplayWindowMs);

  const key = await signingKey(message.SigningCertURL, delivery.door);
  if (!(key.validFromMs <= signedAtMs && signedAtMs <= key.validToMs)) {
    throw notVerified("the signing certificate was not valid at the time");
  }
  const hash = message.SignatureVersion === "1" ? "sha1" : "sha256";
  if (!isSignedBy(key, hash, signedText(message), fromBase64(message.Signature))) {
    throw notVerified("the signature does not match");
  }
}

import { z } from "zod";
import { invalidField } from "../../api-fields.ts";
import { defineApiShape } from "../../definition/api-shape.ts";
import { secretField, selectField } from "../../definition/form.ts";
import { camelCased, secretKey } from "../../definition/kubernetes-shape.ts";
import { defineModule } from "../../definition/module.ts";
import { defineErrors } from "../../errors/error.ts";
import { moduleLimits } from "../../limits/modules.ts";

const providers = ["github", "gitlab", "intercom", "shopify", "slack", "sns", "stripe", "twilio"] as const;

const options = z
  .strictObject({
    provider: z
      .string(`must be one of ${providers.join(", ")}`)
      .toLowerCase()
      .pipe(z.enum(providers, `must be one of ${providers.join(", ")}`)),
    /** What the provider signs with. SNS has none; there, this may list the topics to accept. */
    secret: z.string("must be text; in YAML, put it in quotes").max(moduleLimits.secretChars).default(""),
  })
  .refine(({ provider, secret }) => provider === "sns" || secret !== "", {
    path: ["secret"],
    error: "is required for every provider but sns",
  })
  .refine(({ provider, secret }) => provider !== "sns" || /^(arn:[\w:.-]+(,arn:[\w:.-]+)*)?$/.test(secret), {
    path: ["secret"],
    error: "sns has no secret: leave it out, or give the ARNs of the topics to accept, with commas between",
  });

export type Options = z.output<typeof options>;

const validation = defineApiShape({
  name: "webhook_validation",
  input: z.object({
    provider: z.string().describe(`One of ${providers.join(", ")}, in either case.`),
    secret: z.string().optional(),
    validation_information: z.string().optional().describe("The older name of `secret`."),
  }),
  view: z.object({ provider: z.string(), secret: z.null() }),
  build({ provider, secret, validation_information }) {
    if (secret && validation_information) throw invalidField("validation_information", "give only secret");
    return { provider, secret: secret || validation_information || undefined };
  },
  show: ({ provider }) => ({ provider, secret: null }),
  options: (stored) => stored,
});

const verification = defineApiShape({
  ...validation,
  name: "webhook_verification",
  aliasOf: validation.name,
  form: {
    title: "Webhook verification",
    fields: [selectField("provider", "Provider", providers), secretField("secret", "Secret")],
  },
});

export const errors = defineErrors({
  WEBHOOK_NOT_VERIFIED: {
    status: 403,
    message: "webhook not verified",
    help: "This endpoint takes only requests signed by its webhook provider. Check that the provider and the endpoint have the same secret.",
  },
  WEBHOOK_TOO_LARGE: {
    status: 413,
    message: "webhook body too large",
    help: "The edge holds a webhook's body in memory to check it. Send a smaller one, or verify it in the service.",
  },
  WEBHOOK_TOO_SLOW: {
    status: 408,
    message: "webhook body did not arrive",
    help: "The request's body was cut short or came too slowly. Send it again.",
  },
  WEBHOOK_UNAVAILABLE: {
    status: 503,
    message: "webhook cannot be checked now",
    help: "No service saw the request. Send it again shortly.",
  },
});

export const verifyWebhook = defineModule({
  name: "verify_webhook",
  title: "Webhook verification",
  page: "webhook",
  phase: "request",
  fits: "http",
  refusesWith: "403",
  options,
  secrets: ["secret"],
  flags: {
    "verify-webhook": ["text", "provider", "PROVIDER", "admit only webhooks from slack, ..."],
    "verify-webhook-secret": ["text", "secret", "SECRET", "the secret that signs them"],
  },
  notes: { "webhook_verification.decision": "string" },
  errors,
  api: [validation, verification],
  kubernetes: {
    field: "webhookVerification",
    schema: camelCased({ provider: z.string(), secret: secretKey }),
  },
});

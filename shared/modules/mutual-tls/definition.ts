import { z } from "zod";
import { unenforceable } from "../../definition/kubernetes-shape.ts";
import { defineModule } from "../../definition/module.ts";
import { defineErrors } from "../../errors/error.ts";
import { moduleLimits } from "../../limits/modules.ts";
import { api } from "./api.ts";

const authority = z.strictObject({
  /** The API's certificate authority, for certificates that a relay verified. */
  id: z.string().min(1).max(64),
  /** Its Subject Key Identifier, for certificates that Cloudflare verified. */
  key_id: z
    .string()
    .regex(/^[\da-f:]{2,192}$/i, "must be hexadecimal")
    .transform((text) => text.replaceAll(":", "").toLowerCase())
    .optional(),
});

const options = z.strictObject({
  /** A client's certificate must come from one of these. An empty list allows nobody. */
  authorities: z.array(authority).max(moduleLimits.certificateAuthorities),
});

export type Options = z.output<typeof options>;

export const errors = defineErrors({
  CLIENT_CERTIFICATE_REQUIRED: {
    status: 403,
    message: "client certificate required",
    help: "Connect over HTTPS with a certificate from an authority that this endpoint accepts.",
  },
});

export const mutualTls = defineModule({
  name: "mutual_tls",
  title: "Client certificate",
  phase: "client",
  fits: "connection",
  refusesWith: "403",
  options,
  notes: { "mutual_tls.decision": "string" },
  errors,
  api: [api],
  kubernetes: { field: "mutualTLS", schema: unenforceable("set mutual TLS on the domain through the API") },
});

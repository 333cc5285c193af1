import { z } from "zod";
import { plainApiShape, withoutBlanks } from "../../definition/api-shape.ts";
import { defineModule, type OptionsOf } from "../../definition/module.ts";
import { defineErrors } from "../../errors/error.ts";
import { moduleLimits } from "../../limits/modules.ts";

const credential = z
  .string('must be a "user:password" string; in YAML, put it in quotes')
  .regex(
    /^[^:\p{Cc}]{1,128}:\P{Cc}{8,128}$/u,
    "must be user:password, with a password of 8 to 128 characters",
  );

const users = z
  .array(credential)
  .min(1, "needs at least one user:password")
  .max(moduleLimits.basicAuthUsers)
  .transform((list) => [...new Set(list)].sort());

const options = z
  .strictObject({
    users: users.optional(),
    /** In an operator's policy: the users are those that the agent names. */
    provider: z.literal("agent").optional(),
    /** The name that a browser's prompt may show. Default: Culvert. */
    realm: z
      .string()
      .regex(/^[\x20-\x7e]{0,255}$/, "must be up to 255 ASCII characters")
      .optional(),
    /** Lets OPTIONS requests through with no password, for CORS. */
    allow_options: z.boolean().optional(),
  })
  .refine((given) => Boolean(given.users) !== Boolean(given.provider), "needs either users or provider");

const api = plainApiShape({
  name: "basic_auth",
  input: z.object({
    auth_provider_id: z
      .literal("agent")
      .default("agent")
      .describe("The users are those that the agent names."),
    realm: z.string().default(""),
    allow_options: z.boolean().default(false),
  }),
  options: ({ realm, allow_options }) => withoutBlanks({ provider: "agent", realm, allow_options }),
  form: {
    title: "Basic auth",
    fields: [
      { name: "realm", label: "Realm", hint: "The users are those that the agent names with --basic-auth." },
      { name: "allow_options", label: "Let OPTIONS requests through", kind: "toggle" },
    ],
  },
});

export const errors = defineErrors({
  BASIC_AUTH_REQUIRED: {
    status: 401,
    message: "user name and password required",
    help: "Send a user name and password that this endpoint knows, by HTTP Basic authentication.",
  },
});

export const basicAuth = defineModule({
  name: "basic_auth",
  title: "Basic auth",
  phase: "sign_in",
  fits: "http",
  refusesWith: "401",
  // A list is the users alone.
  options: z
    .union([users, options], 'must be a list of "user:password" strings')
    .transform((given): z.output<typeof options> => (Array.isArray(given) ? { users: given } : given)),
  flags: { "basic-auth": ["lines", "", "USER:PASSWORD", "demand this user name and password"] },
  notes: { "basic_auth.decision": "string", "basic_auth.username": "string" },
  errors,
  api: [api],
  kubernetes: null,
});

export type Options = OptionsOf<typeof basicAuth>;

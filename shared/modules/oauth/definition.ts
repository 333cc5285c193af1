import { z } from "zod";
import { invalidField } from "../../api-fields.ts";
import { defineApiShape } from "../../definition/api-shape.ts";
import { selectField } from "../../definition/form.ts";
import { camelCased, words } from "../../definition/kubernetes-shape.ts";
import { defineModule } from "../../definition/module.ts";
import {
  app,
  appFields,
  appView,
  kubernetesFields,
  kubernetesNames,
  names,
  policyNames,
  session,
} from "./api.ts";
import { type OAuthProvider, oauthProviders, oauthSchema, signInFlags } from "./sign-in.ts";

function byProvider<Value>(value: (provider: OAuthProvider) => Value): Record<string, Value> {
  return Object.fromEntries(oauthProviders.map((provider) => [provider, value(provider)]));
}

function providerSchema(schema: z.ZodObject): z.ZodObject {
  const withMemberships = schema.extend({ teams: names, organizations: names });
  return z.strictObject(byProvider((name) => (name === "github" ? withMemberships : schema).nullish()));
}

const api = defineApiShape({
  name: "oauth",
  input: session.extend({ provider: providerSchema(app) }),
  view: session.extend({ provider: providerSchema(appView) }),
  build({ provider: providers, ...options }) {
    const [chosen, another] = Object.entries(providers).filter(([, given]) => given);
    if (!chosen || another) throw invalidField("oauth.provider", "must name exactly one provider");
    return { provider: chosen[0], app: chosen[1] as object, options };
  },
  show: ({ provider, app, options }) => ({
    provider: byProvider((name) => (name === provider ? { ...app, client_secret: null } : null)),
    ...options,
  }),
  options: ({ provider, app, options }) => ({ provider, ...policyNames({ ...app, ...options }) }),
  form: {
    title: "OAuth",
    fields: [
      {
        ...selectField("provider", "Provider", oauthProviders),
        variants: byProvider((name) => appFields(`provider.${name}.`)),
      },
    ],
  },
});

const kubernetesApp = camelCased(
  { ...kubernetesFields, teams: words, organizations: words },
  kubernetesNames,
);

export const oauth = defineModule({
  name: "oauth",
  title: "Sign-in with OAuth",
  phase: "sign_in",
  fits: "http",
  refusesWith: "a redirect, or 403",
  options: oauthSchema,
  secrets: ["client_secret"],
  flags: {
    oauth: ["text", "provider", "PROVIDER", "demand a sign-in with google, github, ..."],
    ...signInFlags("oauth"),
    "oauth-allow-organization": ["list", "allow_organizations", "ORG", "admit this GitHub organization"],
    "oauth-allow-team": ["list", "allow_teams", "ORG/TEAM", "admit this GitHub team"],
  },
  notes: {
    "oauth.app_client_id": "string",
    "oauth.decision": "string",
    "oauth.user.email": "string",
    "oauth.user.id": "string",
    "oauth.user.name": "string",
  },
  api: [api],
  kubernetes: {
    field: "oauth",
    schema: z
      .partialRecord(z.enum(oauthProviders), kubernetesApp)
      .refine((apps) => Object.keys(apps).length === 1, "must name exactly one provider")
      .transform((apps) => Object.entries(apps).map(([provider, given]) => ({ provider, ...given }))[0]),
  },
});

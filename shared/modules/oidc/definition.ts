import { z } from "zod";
import { defineApiShape } from "../../definition/api-shape.ts";
import { camelCased } from "../../definition/kubernetes-shape.ts";
import { defineModule } from "../../definition/module.ts";
import {
  app,
  appFields,
  appView,
  kubernetesFields,
  kubernetesNames,
  policyNames,
  session,
} from "../oauth/api.ts";
import { oidcSchema, signInFlags } from "../oauth/sign-in.ts";

export const oidc = defineModule({
  name: "oidc",
  title: "Sign-in with OpenID Connect",
  page: "oauth",
  phase: "sign_in",
  fits: "http",
  refusesWith: "a redirect, or 403",
  options: oidcSchema,
  secrets: ["client_secret"],
  flags: {
    oidc: ["text", "issuer_url", "URL", "demand a sign-in with this OpenID Connect issuer"],
    ...signInFlags("oidc"),
  },
  api: [
    defineApiShape({
      name: "oidc",
      input: session.extend({ issuer: z.string(), ...app.shape }),
      view: session.extend({ issuer: z.string(), ...appView.shape }),
      build: (given) => given,
      show: (stored) => ({ ...stored, client_secret: null }),
      options: ({ issuer, ...rest }) => ({
        issuer_url: issuer,
        client_id: rest.client_id,
        ...policyNames(rest),
      }),
      form: {
        title: "OpenID Connect",
        fields: [
          { name: "issuer", label: "Issuer", required: true, example: "https://id.example.com" },
          ...appFields(""),
        ],
      },
    }),
  ],
  kubernetes: {
    field: "oidc",
    schema: camelCased(
      { ...kubernetesFields, issuer: z.string() },
      { ...kubernetesNames, issuer: "issuer_url" },
    ),
  },
});

import { z } from "zod";
import { invalidField } from "../../../shared/api-fields.ts";
import type { ConfigurationType } from "../../../shared/definition/api-shape.ts";
import type { Termination } from "../../../shared/modules/min-tls-version/definition.ts";
import type { OAuthOptions } from "../../../shared/modules/oauth/sign-in.ts";
import { modules } from "../../../shared/policy/policy.ts";
import { appOf } from "../../sign-ins/providers/app.ts";
import type { StoreContext } from "../../store/context.ts";
import { defineResource, referencesTo } from "../../store/resource.ts";
import {
  apiShapes,
  inputOf,
  policyOf,
  resourcesIn,
  type StoredModules,
  viewOfModule,
} from "./configured-modules.ts";
import { vendorField } from "./fields.ts";

const configurationType = z.enum(["http", "https", "tcp"]);

export interface Configuration {
  type: ConfigurationType;
  modules: StoredModules;
}

/** A module's options, if it is there and enabled. */
export function enabledOptions<Options>({ modules }: Configuration, name: string): Options | undefined {
  return modules[name]?.enabled ? (modules[name].options as Options) : undefined;
}

function checkPassthrough(data: Configuration): void {
  if (enabledOptions<Termination>(data, "https")?.terminate !== false) return;
  for (const [name, { enabled }] of Object.entries(data.modules)) {
    if (!enabled || name === "https" || name === "ip_policy") continue;
    throw invalidField(name, "cannot run where TLS is passed through, since the traffic cannot be read");
  }
}

function checkApp({ env }: StoreContext, options: OAuthOptions): void {
  try {
    appOf(env, options);
  } catch {
    const problem = "needs client_id and client_secret, since the operator has set up no app for it";
    throw invalidField(`oauth.provider.${options.provider}`, problem);
  }
}

/** Each module that is given replaces the stored one whole. Null, which only its DELETE route sends, removes it. */
function setModules(data: Configuration, input: Record<string, unknown>, store: StoreContext): Configuration {
  for (const module of apiShapes) {
    const { name, aliasOf, types } = module;
    if (input[name] === null) delete data.modules[name];
    if (!input[name]) continue;
    if (aliasOf && input[aliasOf]) throw invalidField(name, `is another name for ${aliasOf}; give only one`);
    if (!types.includes(data.type))
      throw invalidField(name, `needs a configuration of type ${types.join(" or ")}`);
    const { enabled, ...given } = input[name] as { enabled: boolean };
    data.modules[aliasOf ?? name] = { enabled, options: module.build(given, resourcesIn(store)) };
  }
  checkPassthrough(data);
  const { oauth } = policyOf(store, data.modules);
  if (oauth && input.oauth) checkApp(store, oauth);
  return data;
}

const update = z.object({
  ...Object.fromEntries(apiShapes.map((module) => [module.name, inputOf(module).optional()])),
  saml: vendorField("Culvert has no SAML module; use oidc"),
  logging: vendorField("use event_subscriptions"),
  backend: vendorField("every agent that serves an endpoint's name is one of its backends"),
});

export const endpointConfigurations = defineResource({
  name: "endpoint_configuration",
  path: "endpoint_configurations",
  prefix: "ec",
  summary:
    "An endpoint configuration is a set of modules, run by the domains and addresses it is attached to.",
  create: update.extend({ type: configurationType }),
  update,
  view: z.object({
    type: configurationType,
    ...Object.fromEntries(apiShapes.map((module) => [module.name, viewOfModule(module).nullable()])),
  }),
  sealed: modules.flatMap(({ secrets }) => secrets ?? []),
  build: (input, store): Configuration => setModules({ type: input.type, modules: {} }, input, store),
  change: setModules,
  show(data, refs) {
    const shown = apiShapes.map((module) => {
      const entry = data.modules[module.aliasOf ?? module.name];
      return [
        module.name,
        entry ? { enabled: entry.enabled, ...module.show(entry.options, refs.ref) } : null,
      ];
    });
    return { type: data.type, ...Object.fromEntries(shown) };
  },
  references: (data) =>
    apiShapes.flatMap((module) => {
      const entry = data.modules[module.name];
      const named = entry && module.references?.(entry.options);
      return named
        ? referencesTo(named.path, `${module.name}.${named.field}`, named.ids, named.onDelete)
        : [];
    }),
});

export function checkConfigurationType(
  store: StoreContext,
  field: string,
  id: string | null,
  wanted: ConfigurationType,
): void {
  const type = id && store.get(endpointConfigurations, id)?.data.type;
  if (type && type !== wanted)
    throw invalidField(field, `${id} is of type ${type}, and must be of type ${wanted}`);
}

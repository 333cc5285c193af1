import { oauthLimits } from "../../../shared/limits/oauth.ts";
import { type Identity, isListed } from "../../../shared/modules/oauth/identity.ts";
import type { SignInOptions } from "../../../shared/modules/oauth/sign-in.ts";
import { getAsUser, jsonOf, unavailable } from "./backchannel.ts";
import { exactField, identityFrom } from "./identity.ts";
import type { Lookup, Provider } from "./provider.ts";

function get({ env, tokens }: Lookup, path: string): Promise<Response> {
  const headers = { accept: "application/vnd.github+json", "x-github-api-version": "2022-11-28" };
  return getAsUser(env, `https://api.github.com${path}`, tokens.access, headers);
}

/** Pages are asked for by number, so that the token goes to no address taken from an answer. */
async function* list<Item>(lookup: Lookup, path: string, maxPages: number): AsyncGenerator<Item> {
  for (let page = 1; page <= maxPages; page++) {
    const response = await get(lookup, `${path}?per_page=100&page=${page}`);
    const items = await jsonOf<Item[]>(response);
    if (!Array.isArray(items)) throw unavailable(`GitHub's ${path} is not a list`);
    yield* items;
    if (!response.headers.get("link")?.includes('rel="next"')) return;
  }
}

function wanted(options: SignInOptions): { teams: string[]; organizations: string[] } {
  const rules = "provider" in options ? options : undefined;
  return { teams: rules?.allow_teams ?? [], organizations: rules?.allow_organizations ?? [] };
}

async function findMembership(lookup: Lookup): Promise<Identity["github"]> {
  const { teams, organizations } = wanted(lookup.options);
  const pages = oauthLimits.githubPages;
  if (teams.length > 0) {
    type Team = { slug: string; organization: { login: string } };
    for await (const { slug, organization } of list<Team>(lookup, "/user/teams", pages)) {
      const team = `${organization.login}/${slug}`;
      if (isListed(teams, team)) return { organization: organization.login, team };
    }
  }
  if (organizations.length > 0) {
    for await (const { login } of list<{ login: string }>(lookup, "/user/orgs", pages)) {
      if (isListed(organizations, login)) return { organization: login };
    }
  }
  return {};
}

/** The address on the profile is whichever the user made public; only /user/emails says what is verified. */
async function identify(lookup: Lookup): Promise<Identity> {
  const { id, name, login } = await jsonOf(await get(lookup, "/user"));
  const identity = identityFrom({ id, name, username: login }, false);
  type Email = { email: string; primary: boolean; verified: boolean };
  for await (const { email, primary, verified } of list<Email>(lookup, "/user/emails", 1)) {
    if (!exactField(email)) continue;
    if (verified === true) identity.emails[primary ? "unshift" : "push"](email);
    else if (primary) identity.unverifiedEmail = email;
  }
  return { ...identity, github: await findMembership(lookup) };
}

export const github: Provider = {
  name: "GitHub",
  server: {
    issuer: "https://github.com/login/oauth",
    authorization_endpoint: "https://github.com/login/oauth/authorize",
    token_endpoint: "https://github.com/login/oauth/access_token",
  },
  pkce: true,
  scopes(options) {
    const { teams, organizations } = wanted(options);
    return ["read:user", "user:email", ...(teams.length + organizations.length > 0 ? ["read:org"] : [])];
  },
  parameters: (_options, force) => ({ prompt: force && "select_account" }),
  identify,
};

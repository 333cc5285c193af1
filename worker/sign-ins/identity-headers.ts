import { Buffer } from "node:buffer";
import type { Exchange } from "../../shared/pipeline/exchange.ts";
import type { Identity } from "./providers/identity.ts";
import type { Pass } from "./session.ts";

/** Percent-encodes `%`, outer spaces and all but printable ASCII, as UTF-8. Any URL decoder undoes it. */
export function headerText(text: string): string {
  return text.replace(/[^\x20-\x24\x26-\x7e]+|^ | $/g, (run) =>
    Buffer.from(run).toString("hex").toUpperCase().replace(/../g, "%$&"),
  );
}

/** What the service is told about the user. A header with no value is one to remove. */
export function identityHeaders({ identity, tokens }: Pass): [name: string, value: string | undefined][] {
  const { id, name, username, emails, unverifiedEmail, github } = identity;
  const profile = Object.entries({
    "ngrok-auth-user-id": id,
    "ngrok-auth-user-name": name,
    "ngrok-auth-user-email": emails[0],
    "ngrok-auth-user-unverified-email": unverifiedEmail,
    "ngrok-auth-github-user-id": github && username,
    "ngrok-auth-github-organization": github?.organization,
    "ngrok-auth-github-team": github?.team,
  });
  return [
    ...profile.map(([header, value]): [string, string | undefined] => [header, value && headerText(value)]),
    ["ngrok-auth-oauth-access-token", tokens?.access],
    ["ngrok-auth-oauth-refresh-token", tokens?.refresh],
  ];
}

export function noteUser({ notes }: Exchange, { id, name, emails }: Identity): void {
  notes["oauth.user.id"] = id;
  notes["oauth.user.name"] = name ?? "";
  notes["oauth.user.email"] = emails[0] ?? "";
}

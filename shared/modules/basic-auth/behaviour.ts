import { digestOf, fromBase64, sameDigest } from "../../crypto.ts";
import { CulvertError } from "../../errors/error.ts";
import { moduleErrors } from "../../errors/modules.ts";
import { refusal, type Step } from "../../pipeline/steps.ts";
import { errors, type Options } from "./definition.ts";

const utf8 = new TextDecoder("utf-8", { fatal: false, ignoreBOM: true });

const encoder = new TextEncoder();
const scratch = new Uint8Array(256);

/** At one length, so that it can be compared in constant time. Valid until the next call; undefined if too long. */
function padded(text: string): Uint8Array | undefined {
  return encoder.encodeInto(text, scratch.fill(0)).read === text.length ? scratch : undefined;
}

/** RFC 7617, in UTF-8. */
export function step({ users = [], realm, allow_options }: Options): Step {
  const known = users.map((user) => ({
    name: user.slice(0, user.indexOf(":")),
    digest: digestOf(user.normalize()),
  }));
  const quotedRealm = (realm || "Culvert").replace(/["\\]/g, "\\$&");
  const challenge = { "www-authenticate": `Basic realm="${quotedRealm}", charset="UTF-8"` };

  /** A visitor sends the same header again and again, and this spares hashing it. */
  let last: { header: Uint8Array; name: string } | undefined;

  function identify(authorization: string): string | undefined {
    const header = padded(authorization);
    if (header && last && sameDigest(header, last.header)) return last.name;
    const name = check(authorization);
    if (header && name !== undefined) last = { header: header.slice(), name };
    return name;
  }

  function check(authorization: string): string | undefined {
    const encoded = /^basic +([a-z\d+/]+=*)$/i.exec(authorization)?.[1];
    if (!encoded) return undefined;
    const given = digestOf(utf8.decode(fromBase64(encoded)).normalize());
    // Every user is compared, so that the time taken says nothing about who exists.
    return known.filter(({ digest }) => sameDigest(digest, given))[0]?.name;
  }

  return (exchange) => {
    const { request, notes } = exchange;
    notes["basic_auth.decision"] = "block";
    if (known.length === 0) {
      throw new CulvertError(moduleErrors.POLICY_DENIES_ALL, "it needs an agent started with --basic-auth");
    }
    const name = identify(request.headers.get("authorization") ?? "");
    if (name !== undefined) notes["basic_auth.username"] = name;
    else if (!(allow_options && request.method === "OPTIONS")) {
      return refusal(exchange, new CulvertError(errors.BASIC_AUTH_REQUIRED), challenge);
    }
    notes["basic_auth.decision"] = "allow";
  };
}

export function merge(api: Options, agent: Options | undefined): [Options, Options | undefined] {
  return api.provider === "agent" ? [{ ...api, users: agent?.users ?? [] }, undefined] : [api, agent];
}

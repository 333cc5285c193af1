import { once } from "node:events";
import { createServer } from "node:https";
import { text } from "node:stream/consumers";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { acceptsResets } from "../harness/sockets.ts";

export const clientId = "bench";

/** An OpenID Connect issuer that signs everyone in. It has TLS, as a deployed edge calls no other. */
export async function startIssuer({ cert, key }) {
  const { privateKey, publicKey } = await generateKeyPair("RS256");
  const user = { sub: "1", name: "Bench", email: "bench@example.com", email_verified: true };
  const documents = {
    "/.well-known/openid-configuration": () => ({
      issuer: url,
      authorization_endpoint: `${url}/authorize`,
      token_endpoint: `${url}/token`,
      jwks_uri: `${url}/keys`,
    }),
    "/keys": async () => ({ keys: [await exportJWK(publicKey)] }),
    "/token": async (form) => {
      const claims = new SignJWT({ ...user, iss: url, aud: clientId, nonce: form.get("code") });
      claims.setProtectedHeader({ alg: "RS256" }).setIssuedAt().setExpirationTime("1h");
      const id_token = await claims.sign(privateKey);
      return { access_token: "bench", token_type: "Bearer", expires_in: 3600, id_token };
    },
  };
  const server = createServer({ cert, key }, async (incoming, response) => {
    const { pathname, searchParams: query } = new URL(incoming.url, url);
    if (pathname === "/authorize") {
      // The nonce comes back as the code, so nothing need be kept.
      const back = new URLSearchParams({ code: query.get("nonce"), state: query.get("state") });
      return response.writeHead(302, { location: `${query.get("redirect_uri")}?${back}` }).end();
    }
    const body = await documents[pathname]?.(new URLSearchParams(await text(incoming)));
    response.writeHead(body ? 200 : 404, { "content-type": "application/json" }).end(JSON.stringify(body));
  });
  await once(acceptsResets(server).listen(0, "127.0.0.1"), "listening");
  const url = `https://127.0.0.1:${server.address().port}`;
  return { url, close: () => server.close().closeAllConnections() };
}

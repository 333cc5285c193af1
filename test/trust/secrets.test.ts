import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { loadDevSecrets } from "../../relay/cli/dev/secrets.ts";
import { callEdge } from "../../relay/server/link/calls.ts";
import { create, done } from "../api/calls.ts";
import { makeAuthority } from "../harness/certificates.ts";
import { startService } from "../harness/http.ts";
import { startStack } from "../harness/stack.ts";

let stack, sink;
/** Each secret by what it is, and the path at which its resource is read. */
const secrets = {};
const paths = [];
const lineOf = (pem) => pem.split("\n")[2];
const foundIn = (text) => Object.keys(secrets).filter((name) => text.includes(secrets[name]));

async function store(resource, body) {
  const made = await create(stack, resource, { description: "stored in the clear", ...body });
  paths.push(`/${resource}`, `/${resource}/${made.id}`);
  return made;
}

beforeAll(async () => {
  [stack, sink] = await Promise.all([startStack(), startService()]);
  const secret = (name) => (secrets[name] = `hush-${name}-0123456789`);
  const app = (name) => ({ client_id: "id", client_secret: secret(name) });
  for (const modules of [
    { webhook_validation: { provider: "github", secret: secret("webhook") } },
    { oauth: { provider: { github: app("oauth") } } },
    { oidc: { issuer: sink.url, ...app("oidc") } },
  ]) {
    await store("endpoint_configurations", { type: "https", ...modules });
  }
  const http = { url: sink.url, secret: secret("signing"), headers: { "x-team": secret("header") } };
  await store("event_destinations", { target: { http } });
  await store("event_destinations", { target: { datadog: { api_key: secret("datadog") } } });
  const { cert, key } = makeAuthority().issue("app.example.test");
  await store("tls_certificates", { certificate_pem: cert, private_key_pem: key });
  secrets.tlsKey = lineOf(key);
  secrets.authtoken = (await store("credentials")).token;
  secrets.apiKey = (await store("api_keys")).token;

  const { edgeSecret } = loadDevSecrets(stack.state);
  const edge = { url: new URL(stack.api).origin, secret: edgeSecret };
  const offer = { directoryUrl: sink.url, ownHosts: ["culvert-api.localhost"] };
  secrets.acmeKey = lineOf((await callEdge(edge, "ports/take-order", offer)).order.accountKeyPem);
});
afterAll(() => Promise.all([stack?.stop(), sink.close()]));

test("the API shows no token or secret a second time, in a backup either", async () => {
  for (const path of [...paths, "/export"]) {
    const shown = JSON.stringify(await done(stack, "GET", path));
    expect(shown, path).toContain("stored in the clear");
    expect(foundIn(shown), path).toEqual([]);
  }
});

test("no token or secret is in the clear on disk or in the log", () => {
  const stored = readdirSync(stack.state, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((file) => readFileSync(join(file.parentPath, file.name), "latin1"))
    .join("");
  expect(stored.includes("stored in the clear")).toBe(true);
  expect(foundIn(stored + stack.dev.output)).toEqual([]);
});

test.skipIf(process.platform === "win32")("dev.json is readable by its owner only", () => {
  expect(statSync(join(stack.state, "dev.json")).mode & 0o077).toBe(0);
});

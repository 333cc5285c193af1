import fc from "fast-check";
import { expect, test } from "vitest";
import { ingress, moduleSet, service } from "../../../../test/providers/objects.ts";
import { matchRoute } from "../../spec/path-routes.ts";
import { backendUrl } from "./backend.ts";
import { keyOf } from "./mirror.ts";
import { tunnelsOf } from "./tunnels.ts";

const byKey = (objects) => new Map(objects.map((object) => [keyOf(object), object]));

function translate(ingresses, moduleSets = [], services = []) {
  const state = {
    services: byKey([service("app", 8080), service("rival/app", 9090), ...services]),
    ingresses: byKey(ingresses),
    moduleSets: byKey(moduleSets),
    secret: (key) => (key === "shop/app" ? { key: btoa("s3cret"), blank: btoa("\n") } : undefined),
  };
  return tunnelsOf(state, ["culvert"]);
}
const withModules = (modules) =>
  translate([ingress("web", "a.example.com", { "/": "app" }, "set")], [moduleSet("set", modules)]);

test("a module set becomes a policy", () => {
  const { specs } = withModules({
    compression: { enabled: true },
    headers: { response: { add: { "dial-duration": "${.backend.dial_duration}" }, remove: ["Trace"] } },
    circuitBreaker: { errorThresholdPercentage: "250m", trippedDuration: "1m0s", rollingWindow: "0s" },
    oauth: { github: { clientId: "id", clientSecret: { name: "app", key: "key" }, teams: ["org/team"] } },
    ipRestriction: { allowCidrs: ["192.0.2.0/24"] },
    tlsTermination: { minVersion: "1.3" },
  });
  expect(specs).toMatchObject([
    { endpoint: "a.example.com", address: "http://127.0.0.1:8080", routes: undefined },
  ]);
  expect(specs[0].policy).toMatchObject({
    compression: true,
    response_header: { add: ["dial-duration: ${.backend.dial_duration}"], remove: ["trace"] },
    circuit_breaker: { error_threshold_percentage: 0.25, tripped_duration: 60, rolling_window: 10 },
    oauth: { provider: "github", client_id: "id", client_secret: "s3cret", allow_teams: ["org/team"] },
    ip_restriction: [{ allow_cidrs: ["192.0.2.0/24"] }],
    min_tls_version: "1.3",
  });
});

test.each([
  [{ saml: {} }, "saml: cannot be enforced"],
  [{ policy: { inbound: [] } }, "policy: cannot be enforced"],
  [{ mutualTLS: {} }, "mutualTLS: cannot be enforced"],
  [{ ipRestriction: { policies: ["ipp_1"] } }, "policies: cannot be enforced"],
  [{ ipRestriction: {} }, "needs allowCidrs"],
  [{ oAuth: { google: {} } }, "oAuth: is not a known option"],
  [{ oauth: {} }, "exactly one provider"],
  [{ oauth: { google: {}, github: {} } }, "exactly one provider"],
  [{ oauth: { google: { emailDomain: ["example.com"] } } }, "emailDomain: is not a known option"],
  [{ oauth: { google: { teams: ["a/b"] } } }, "only with the provider github"],
  [{ webhookVerification: { provider: "github", secret: { name: "app", key: "constructor" } } }, "not found"],
  [{ oauth: { google: { emailAddresses: [] } } }, "oauth.allow_emails is empty"],
  [{ oauth: { google: { emailDomains: ["example.com", " "] } } }, "oauth.allow_domains[1] is empty"],
  [{ oauth: { google: { emailDomains: null } } }, "emailDomains"],
  [{ ipRestriction: { denyCidrs: [] } }, "ip_restriction.deny_cidrs is empty"],
  [{ tlsTermination: {} }, "min_tls_version is empty"],
  [
    { webhookVerification: { provider: "sns", secret: { name: "app", key: "blank" } } },
    "the key blank of the Secret shop/app is empty",
  ],
  [{}, "no top-level modules"],
  [undefined, "no top-level modules"],
])("an Ingress is not served with %j", (modules, reason) => {
  expect(withModules(modules)).toEqual({ specs: [], problems: [expect.stringContaining(reason)] });
});

test.each(["", " ", "set,"])("an Ingress whose list of sets is %j is not served", (names) => {
  const web = ingress("web", "a", { "/": "app" });
  web.metadata.annotations = { "k8s.ngrok.com/modules": names };
  expect(translate([web], [moduleSet("set", { compression: { enabled: true } })])).toEqual({
    specs: [],
    problems: [expect.stringContaining("k8s.ngrok.com/modules is empty")],
  });
});

test.each(["missing", "guard"])(
  "a wider path does not serve the paths of an Ingress with the set %s",
  (set) => {
    const { specs, problems } = translate(
      [ingress("open", "a", { "/": "app" }), ingress("admin", "a", { "/admin/": "app" }, set)],
      [moduleSet("guard", { oauth: { google: {} } })],
    );
    expect(problems).toEqual([expect.stringContaining("Ingress shop/admin")]);
    for (const target of [
      "/admin",
      "/admin/x",
      "//admin",
      "/%61dmin?x",
      "/admin;x",
      "/x/..%2fadmin",
      "/\\admin",
    ]) {
      expect(matchRoute(specs[0].routes, target), target).toHaveProperty("status");
    }
    expect(matchRoute(specs[0].routes, "/administrator")).toBe("http://127.0.0.1:8080");
  },
);

test("neither another namespace nor an annotation takes an Ingress's host", () => {
  const { specs, problems } = translate(
    [ingress("web", "a", { "/": "app" }), ingress("rival/web", "a", { "/login": "app" })],
    [],
    [service("side", 1, "https/A"), service("rival/side", 1, "https/a")],
  );
  expect(specs).toMatchObject([{ address: "http://127.0.0.1:8080", routes: undefined }]);
  expect(problems).toHaveLength(3);
});

test("other classes are left alone, and what cannot be served is reported", () => {
  const annotated = ingress("annotated", "c", { "/": "app" });
  annotated.metadata.annotations = { "k8s.ngrok.com/traffic-policy": "deny" };
  const foreign = ingress("foreign", "a", { "/": "app" }, "", { ingressClassName: "nginx" });
  expect(translate([foreign, ingress("wild", "*.b", { "/": "app" }), annotated])).toEqual({
    specs: [],
    problems: [expect.stringContaining("traffic-policy cannot be"), expect.stringContaining("no wildcard")],
  });
});

test.each([
  [{ clusterIP: "fd00::1", ports: [{ port: 53, protocol: "UDP" }, { port: 443 }] }, "http://[fd00::1]:443"],
  [{ clusterIP: "10.0.0.1", ports: [{ port: 443, appProtocol: "https" }] }, "https://10.0.0.1:443"],
  [{ clusterIP: "None", ports: [{ port: 80, targetPort: 3000 }] }, "http://app.shop.svc:3000"],
  [{ clusterIP: "None" }, "http://app.shop.svc:80"],
])("the Service %j is at %s", (spec, url) => {
  expect(backendUrl({ ...service("app"), spec })).toBe(url);
});

test("an ExternalName is not followed", () => {
  const spec = { type: "ExternalName", externalName: "db.example.com" };
  expect(() => backendUrl({ ...service("app"), spec })).toThrow("ExternalName");
});

test("no module set or annotation, however odd, stops the other tunnels", () => {
  const names = [
    "oauth",
    "google",
    "oidc",
    "issuer",
    "headers",
    "request",
    "add",
    "circuitBreaker",
    "trippedDuration",
    "web",
    "toString",
  ];
  const { tree } = fc.letrec((tie) => ({
    tree: fc.dictionary(
      fc.constantFrom(...names),
      fc.oneof({ maxDepth: 3 }, fc.jsonValue({ maxDepth: 1 }), tie("tree")),
      { maxKeys: 2 },
    ),
  }));
  const property = fc.property(tree, (value) => {
    const odd = service("odd", 80, "https/odd");
    odd.metadata.annotations["k8s.ngrok.com/app-protocols"] = JSON.stringify(value);
    const ingresses = [ingress("a", "a", { "/": "app" }, "set"), ingress("b", "b", { "/": "app" })];
    expect(translate(ingresses, [moduleSet("set", value)], [odd]).specs.at(-1).endpoint).toBe("b");
  });
  fc.assert(property, { seed: 7, numRuns: 300, examples: [[{ web: { toString: 1 } }]] });
});

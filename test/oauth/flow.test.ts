import { once } from "node:events";
import { createServer } from "node:http";
import { describe, expect, test } from "vitest";
import { loadDevSecrets } from "../../relay/cli/dev/secrets.ts";
import { hopHeader } from "../../shared/headers.ts";
import { signHop } from "../../shared/hop.ts";
import { attempts } from "../../worker/sign-ins/attempt.ts";
import { echo, lookupLocalhost, request } from "../harness/http.ts";
import { connectWebSocket, webSocketServer } from "../harness/sockets.ts";
import { until } from "../harness/wait.ts";
import { codeOf, identityIn, useSites } from "./sites.ts";
import { ownApp } from "./stand-ins.ts";
import { signedInCookie, Visitor } from "./visitor.ts";

const sites = useSites();
const google = { oauth: { provider: "google" } };
const atCallback = { stopAt: /oauth2\/callback\?/ };
const atHandOff = { stopAt: /\/auth\/callback\?/ };

describe.concurrent("signing in", () => {
  test.each(["//other.localhost/x", "/a%2Fb?next=http://other.localhost&&x=%20"])(
    "returns to %s",
    async (target) => {
      const site = await sites.open(google);
      const page = await sites.visitor().visit(site.url(target));
      expect([page.url, site.seen]).toEqual([site.url(target), [target]]);
    },
  );

  test("drops a query that is too long to carry", async () => {
    const site = await sites.open(google);
    expect((await sites.visitor().visit(site.url(`/long?${"q".repeat(3000)}`))).json().url).toBe("/long");
  });

  test("two attempts begun together both finish, and later ones add no cookies", async () => {
    const site = await sites.open(google);
    const visitor = sites.visitor();
    const [first, second] = await Promise.all(["/1", "/2"].map((path) => visitor.get(site.url(path))));
    for (let count = 0; count < 5; count++) await visitor.get(site.url());
    expect(visitor.jar(site.url()).size).toBe(2);
    expect((await visitor.visit(second.next)).json().url).toBe("/2");
    expect((await visitor.visit(first.next)).json().url).toBe("/1");
  });

  test("finishes only in the browser that began it, and only once", async () => {
    const site = await sites.open(google);
    const [visitor, other] = [sites.visitor(), sites.visitor()];
    await other.get(site.url());
    const callback = (await visitor.visit(site.url(), atCallback)).next;
    expect(codeOf(await other.visit(callback))).toBe("SIGN_IN_EXPIRED");
    const handOff = (await visitor.visit(callback, atHandOff)).next;
    expect(handOff).not.toContain(new URL(callback).searchParams.get("code"));
    expect((await visitor.visit(handOff)).status).toBe(200);
    expect(codeOf(await visitor.get(handOff))).toBe("SIGN_IN_REFUSED");
  });

  test("refuses a changed state, another issuer's answer, and another endpoint's hand-off", async () => {
    const [site, other] = await Promise.all([sites.open(google), sites.open(google)]);
    const visitor = sites.visitor();
    const callback = (await visitor.visit(site.url(), atCallback)).next;
    expect(codeOf(await visitor.get(callback.replace("state=", "state=x")))).toBe("SIGN_IN_EXPIRED");
    expect(
      (await visitor.visit(callback.replace("accounts.google.com", "plain.example"))).json().detail,
    ).toContain("iss");
    const handOff = (await visitor.visit(callback, atHandOff)).next;
    const headers = { "x-piko-endpoint": other.endpoint };
    expect(codeOf(await visitor.get(handOff, { headers }))).toBe("SIGN_IN_EXPIRED");
    expect([site.seen, other.seen]).toEqual([[], []]);
  });

  test("cannot finish once its state has expired", async () => {
    const site = await sites.open(google);
    const visitor = sites.visitor();
    const callback = new URL((await visitor.visit(site.url(), atCallback)).next);
    const env = { CULVERT_STORAGE_KEY: loadDevSecrets(sites.stack.state).storageKey };
    const attempt = await attempts.open(env, callback.searchParams.get("state"));
    expect(attempt.expiresAtMs).toBeLessThanOrEqual(Date.now() + 30 * 60_000);
    const late = new URL(callback);
    late.searchParams.set("state", await attempts.seal(env, { ...attempt, expiresAtMs: Date.now() - 1000 }));
    expect(codeOf(await visitor.visit(late.href))).toBe("SIGN_IN_EXPIRED");
    expect((await visitor.visit(callback.href)).status).toBe(200);
  });

  test("over HTTPS trusts only cookies that no sibling host can set", async () => {
    const site = await sites.open(google);
    const { edgeSecret } = loadDevSecrets(sites.stack.state);
    const viaTlsPort = (address, options) => {
      const { protocol, host, pathname, search } = new URL(address);
      if (protocol === "http:") return request(address, options);
      const facts = { hop: "ingress", method: "GET", scheme: "https", host, target: pathname + search };
      return request(sites.stack.edge, {
        headers: { ...options.headers, [hopHeader]: signHop(facts, edgeSecret) },
      });
    };
    const url = `https://${site.endpoint}.localhost/`;
    const visitor = new Visitor(sites.standIns.account(), viaTlsPort);
    const { next, headers } = await visitor.get((await visitor.visit(url, atHandOff)).next);
    expect(headers["set-cookie"][0]).toMatch(
      /^__Host-[^;]+; Max-Age=\d+; Path=\/; HttpOnly; Secure; SameSite=Lax$/,
    );
    expect([next, (await visitor.get(url)).status]).toEqual([url, 200]);
    const cookie = visitor.cookie(url).replaceAll("__Host-", "");
    expect((await viaTlsPort(url, { headers: { cookie } })).status).toBe(302);
  });

  test("never begins for a host that is not the endpoint's", async () => {
    const site = await sites.open(google);
    for (const name of ["x-piko-endpoint", "x-pico-endpoint"]) {
      const headers = { [name]: site.endpoint, host: "other.example" };
      expect(codeOf(await request(sites.stack.edge, { headers }))).toBe("SIGN_IN_REQUIRED");
    }
  });

  test("shows the provider's refusal as text, with a way to try again", async () => {
    const site = await sites.open(google);
    const page = await sites
      .visitor({ declines: "<b>no</b>" })
      .visit(site.url(), { headers: { accept: "text/html" } });
    expect(page.status).toBe(403);
    expect(page.text).toContain("access_denied: &lt;b&gt;no&lt;/b&gt;");
    expect(page.text).toContain('href="/auth/authn"');
  });

  test("works at a reserved domain outside the base domain, under the API's policy and the agent's", async () => {
    const { stack } = sites;
    const domain = "www.shop.example";
    const oauth = { provider: { google: { email_domains: ["example.com"] } } };
    const { id } = (await stack.call("POST", "/endpoint_configurations", { type: "http", oauth })).json();
    await stack.call("POST", "/reserved_domains", { name: domain, http_endpoint_configuration_id: id });
    const site = await sites.open({ oauth: { provider: "github", ...ownApp } }, { endpoint: domain });
    const { port } = new URL(stack.edge);
    const url = `http://${domain}:${port}/cart`;
    const viaEdge = (address, options) => {
      const { host, hostname } = new URL(address);
      const local = hostname === domain ? address.replace(domain, "127.0.0.1") : address;
      return request(local, { ...options, headers: { ...options.headers, host } });
    };
    const visitor = (profile) => new Visitor(sites.standIns.account(profile), viaEdge);
    await until(async () => (await visitor().get(url)).next?.includes("google"));

    expect(codeOf(await visitor({ email: "a@other.example" }).visit(url))).toBe("SIGN_IN_DENIED");
    expect(site.seen).toEqual([]);
    const customer = visitor();
    const page = await customer.visit(url);
    expect([page.url, page.json().headers.cookie]).toEqual([url, undefined]);
    expect((await sites.recordsOf(customer.account)).user).toBeDefined();
    expect(customer.cookie(url, /session/).split("; ")).toHaveLength(2);
  });
});

describe.concurrent("the endpoint", () => {
  test("is reached by no other route without signing in", async () => {
    const site = await sites.open(google);
    const upgrade = {
      connection: "upgrade",
      upgrade: "websocket",
      "sec-websocket-version": "13",
      "sec-websocket-key": `${"A".repeat(22)}==`,
    };
    const outcomes = await Promise.all([
      request(site.url(), { method: "POST", body: "x" }),
      request(site.url(), { method: "OPTIONS" }),
      request(site.url(), { headers: { host: new URL(site.url()).host.toUpperCase() } }),
      request(site.url(), { headers: { cookie: "culvert.session.cv-agent=made-up" } }),
      request(sites.stack.edge, { headers: { "x-piko-endpoint": site.endpoint.toUpperCase() } }),
      request(site.url(), { headers: upgrade }),
      request(`${sites.stack.edge}/_piko/v1/tcp/${site.endpoint}`, { headers: upgrade }),
      request(sites.stack.proxy, { headers: { "x-piko-endpoint": site.endpoint } }),
    ]);
    const refusals = ["SIGN_IN_REQUIRED", "SIGN_IN_REQUIRED", "WRONG_PROTOCOL", "BAD_SIGNATURE"];
    expect([outcomes.map(codeOf), site.seen]).toEqual([[302, 302, 302, 302, ...refusals], []]);
  });

  test("accepts no other endpoint's cookie", async () => {
    const [site, other] = await Promise.all([sites.open(google), sites.open(google)]);
    const cookie = await signedInCookie(site.url(), sites.standIns.account());
    const ask = async (url, endpoint) =>
      codeOf(await request(url, { headers: { cookie, "x-piko-endpoint": endpoint } }));
    expect(await ask(site.url(), site.endpoint)).toBe(200);
    expect(await ask(other.url(), other.endpoint)).toBe(302);
    // A guarded endpoint's Host gives way to the named one's own, where a sign-in may begin.
    expect(await ask(site.url(), other.endpoint)).toBe(302);
    expect(await ask(sites.stack.url("nobody"), other.endpoint)).toBe("SIGN_IN_REQUIRED");
    expect(other.seen).toEqual([]);
  });

  test.each([true, false])("neither sees nor sets a sign-in cookie (sign-in on: %s)", async (protect) => {
    const planted = [
      "my.session.cv-agent=x",
      "__Host-culvert.nonce.cv-a=x; Secure",
      "=culvert.session.cv-api=x",
    ];
    const service = (incoming, response) =>
      echo(incoming, response.setHeader("set-cookie", ["a=1", ...planted, "b=2"]));
    const oauth = { provider: "google", cookie_prefix: "my" };
    const [first, open] = await Promise.all([
      sites.open({ oauth }, { service }),
      sites.open({}, { service }),
    ]);
    const session = await signedInCookie(first.url(), sites.standIns.account());
    expect(session).toMatch(/^my\.session\./);
    const page = await request((protect ? first : open).url(), {
      headers: { cookie: `a=1; ${session}; b=2` },
    });
    expect([page.json().headers.cookie, page.headers["set-cookie"]]).toEqual(["a=1; b=2", ["a=1", "b=2"]]);
  });

  test("gets only the edge's identity headers, encoded to stay text", async () => {
    const site = await sites.open({ oauth: { provider: "google", options_passthrough: true } });
    const visitor = sites.visitor({ name: "Zoë 李\r\nx: 100%" });
    const headers = {
      "ngrok-auth-user-id": "0",
      ngrok_auth_user_email: "a@b.c",
      "ngrok-auth-github-team": "a/b",
    };
    expect(identityIn(await visitor.visit(site.url(), { headers }))).toEqual({
      "user-id": visitor.account.id,
      "user-name": "Zo%C3%AB %E6%9D%8E%0D%0Ax: 100%25",
      "user-email": visitor.account.email,
    });
    expect(identityIn(await visitor.get(site.url(), { method: "OPTIONS", headers }))).toEqual({});
    expect(identityIn(await request(site.url(), { method: "OPTIONS", headers }))).toEqual({});
  });

  test("takes a signed-in WebSocket", async () => {
    const server = createServer(echo);
    webSocketServer({ server }).on("connection", (socket, { headers }) =>
      socket.send(headers["ngrok-auth-user-id"]),
    );
    const site = await sites.open(google, { server });
    const account = sites.standIns.account();
    const headers = { cookie: await signedInCookie(site.url(), account) };
    const socket = connectWebSocket(site.url(), { headers, lookup: lookupLocalhost });
    expect(String(await once(socket, "message").then(([data]) => data))).toBe(account.id);
    socket.terminate();
  });

  test("notes the decision and the user, for events and templates", async () => {
    const add = ["x-notes: ${.oauth.decision} ${.oauth.app_client_id} ${.oauth.user.id} ${.oauth.user.name}"];
    const site = await sites.open({
      oauth: { provider: "google", allow_domains: ["example.com"] },
      response_header: { add },
    });
    for (const [decision, email] of [
      ["allow", "a@example.com"],
      ["block", "a@other.example"],
    ]) {
      const visitor = sites.visitor({ email });
      const { id, name } = visitor.account;
      expect((await visitor.visit(site.url())).headers["x-notes"]).toBe(
        `${decision} operator-app ${id} ${name}`,
      );
    }
  });

  test("keeps /auth/ for signing in and out", async () => {
    const site = await sites.open(google);
    const visitor = sites.visitor();
    await visitor.visit(site.url("/first"));
    expect(codeOf(await visitor.get(site.url("/auth/other")))).toBe("NOT_FOUND");
    const replay = async (cookie) => (await request(site.url("/replay"), { headers: { cookie } })).status;

    const before = visitor.cookie(site.url());
    const { next } = await visitor.get(site.url("/auth/authn"));
    expect(new URL(next).searchParams.get("prompt")).toBe("select_account");
    await visitor.visit(next);
    expect(await replay(before)).toBe(302);

    const after = visitor.cookie(site.url());
    expect((await visitor.get(site.url("/auth/logout"))).text).toContain("signed out");
    expect([visitor.cookie(site.url(), /session/), await replay(after)]).toEqual(["", 302]);
    expect(site.seen).toEqual(["/first", "/"]);
  });
});

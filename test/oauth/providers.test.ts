import { describe, expect, test } from "vitest";
import { oauthProviders } from "../../shared/modules/oauth/sign-in.ts";
import { checkIntervalMs } from "../../shared/modules/oauth/terms.ts";
import { until } from "../harness/wait.ts";
import { codeOf, identityIn, useSites } from "./sites.ts";
import { ownApp } from "./stand-ins.ts";

const sites = useSites();
const neverVerifying = ["amazon", "facebook"];
const verifying = oauthProviders.filter((provider) => !neverVerifying.includes(provider));

describe.concurrent("each provider", () => {
  test.each(oauthProviders)(
    "%s signs a user in, checks again, and notices a withdrawn grant",
    async (provider) => {
      const site = await sites.open({ oauth: { provider, ...ownApp, auth_check_interval: 1 } });
      const visitor = sites.visitor();
      const { account } = visitor;
      const page = await visitor.visit(site.url("/a?b=c"));
      expect(page.json().url).toBe("/a?b=c");
      expect(identityIn(page)).toMatchObject({
        "user-id": account.id,
        "user-name": account.name,
        [verifying.includes(provider) ? "user-email" : "user-unverified-email"]: account.email,
        "oauth-access-token": expect.any(String),
      });

      account.name = "Renamed";
      await until(async () => identityIn(await visitor.get(site.url()))["user-name"] === "Renamed");
      account.revoked = true;
      await until(async () => (await visitor.get(site.url())).status === 302);
      expect(codeOf(await visitor.visit(site.url()))).toBe("SIGN_IN_REFUSED");
    },
  );

  test.each(verifying)(
    "%s: only a verified email counts, and the operator's tokens stay put",
    async (provider) => {
      const site = await sites.open({ oauth: { provider, allow_domains: ["example.com"] } });
      expect(codeOf(await sites.visitor({ verified: false }).visit(site.url()))).toBe("SIGN_IN_DENIED");
      expect(site.seen).toEqual([]);
      const identity = identityIn(await sites.visitor().visit(site.url()));
      expect(identity["user-email"]).toMatch(/@example\.com$/);
      expect(Object.keys(identity).filter((name) => name.includes("token"))).toEqual([]);
    },
  );

  test.each(neverVerifying)("%s admits by user id, and a rule on emails is refused", async (provider) => {
    const byEmail = sites.open({ oauth: { provider, ...ownApp, allow_emails: ["a@example.com"] } });
    await expect(byEmail).rejects.toThrow(/oauth\.allow_emails.*allow_user_ids/);
    const visitor = sites.visitor();
    const site = await sites.open({ oauth: { provider, ...ownApp, allow_user_ids: [visitor.account.id] } });
    expect(identityIn(await visitor.visit(site.url()))).not.toHaveProperty("user-email");
    expect(codeOf(await sites.visitor().visit(site.url()))).toBe("SIGN_IN_DENIED");
  });
});

describe.concurrent("one provider's rules", () => {
  test("Google: a personal account is admitted by its address, never by its domain", async () => {
    const rules = { allow_domains: ["example.com", "gmail.com"], allow_emails: ["guest@example.com"] };
    const site = await sites.open({ oauth: { provider: "google", ...rules } });
    const visit = (email) => sites.visitor({ email, personal: true }).visit(site.url());
    expect((await visit("former@example.com")).json().detail).toContain("personal account");
    expect(site.seen).toEqual([]);
    for (const email of ["guest@example.com", "someone@gmail.com"])
      expect(identityIn(await visit(email))["user-email"]).toBe(email);
  });

  test("Facebook: throttling does not end a sign-in", async () => {
    const site = await sites.open({ oauth: { provider: "facebook", auth_check_interval: 1 } });
    const visitor = sites.visitor();
    await visitor.visit(site.url());
    visitor.account.outage = "throttled";
    await until(async () => (await visitor.get(site.url())).status !== 200);
    visitor.account.outage = undefined;
    expect((await visitor.get(site.url())).status).toBe(200);
  });

  test("Twitch: the token is validated, at least every hour", async () => {
    const visitor = sites.visitor();
    await visitor.visit((await sites.open({ oauth: { provider: "twitch" } })).url());
    expect(visitor.account.validated).toBe(true);
    const intervals = [undefined, 60, 7200].map((auth_check_interval) =>
      checkIntervalMs({ provider: "twitch", auth_check_interval }),
    );
    expect(intervals).toEqual([3_600_000, 60_000, 3_600_000]);
    expect(checkIntervalMs({ provider: "google" })).toBe(Infinity);
  });
});

describe.concurrent("GitHub", () => {
  const many = (name) => Array.from({ length: 250 }, (_, index) => `${name}${index}`);

  test("finds an organization or a team on a later page", async () => {
    const rules = { allow_organizations: ["ACME"], allow_teams: ["tools/Ops"] };
    const site = await sites.open({ oauth: { provider: "github", ...rules } });
    const member = sites.visitor({ organizations: [...many("org"), "acme"] });
    const identity = identityIn(await member.visit(site.url()));
    expect(identity).toMatchObject({
      "github-organization": "acme",
      "github-user-id": `login${member.account.id}`,
    });
    expect(identity).not.toHaveProperty("github-team");

    const teammate = sites.visitor({ teams: [...many("tools/t"), "tools/ops"] });
    expect(identityIn(await teammate.visit(site.url()))).toMatchObject({
      "github-organization": "tools",
      "github-team": "tools/ops",
    });
    const outsider = sites.visitor({ organizations: ["tools"], teams: ["other/ops", "tools/ops2"] });
    expect(codeOf(await outsider.visit(site.url()))).toBe("SIGN_IN_DENIED");
  });

  test("admits by any verified address, and names the primary one", async () => {
    const site = await sites.open({ oauth: { provider: "github", allow_domains: ["work.example"] } });
    const withWorkEmail = (verified) =>
      sites.visitor({ otherEmails: [{ email: "a@work.example", verified }] });
    const visitor = withWorkEmail(true);
    expect(identityIn(await visitor.visit(site.url()))["user-email"]).toBe(visitor.account.email);
    expect(codeOf(await withWorkEmail(false).visit(site.url()))).toBe("SIGN_IN_DENIED");
  });
});

describe.concurrent("apps", () => {
  test("asks for the policy's scopes beside its own", async () => {
    const site = await sites.open({
      oauth: { provider: "github", ...ownApp, scopes: ["repo"], oauth_scopes: ["gist"] },
    });
    const { next } = await sites.visitor().get(site.url());
    expect(new URL(next).searchParams.get("scope")).toBe("read:user user:email repo gist");
  });

  test("says what to set when there is no app", async () => {
    const refusal = sites.open({ oauth: { provider: "amazon" } });
    await expect(refusal).rejects.toMatchObject({ code: "ERR_CULVERT_OAUTH_APP_MISSING" });
  });

  test("naming the operator's client id does not borrow its secret", async () => {
    const site = await sites.open({
      oauth: { provider: "google", client_id: "operator-app", client_secret: "x" },
    });
    expect((await sites.visitor().visit(site.url())).json().detail).toBe("invalid_client");
    const issuer = await sites.open({
      oidc: { issuer_url: "https://plain.example", client_id: "operator-app" },
    });
    expect((await sites.visitor().visit(issuer.url())).json().detail).toBe("invalid_client");
  });
});

describe.concurrent("an OpenID issuer", () => {
  const oidc = { issuer_url: "https://plain.example/", ...ownApp };

  test("needs no UserInfo, and has a callback of its own if it does not name itself", async () => {
    const site = await sites.open({ oidc });
    const visitor = sites.visitor();
    const { next } = await visitor.visit(site.url(), { stopAt: /oauth2\/callback\// });
    expect(new URL(next).pathname).toBe("/oauth2/callback/plain.example");
    expect(codeOf(await visitor.get(next.replace("/callback/plain.example", "/callback")))).toBe(
      "SIGN_IN_EXPIRED",
    );
    expect(identityIn(await visitor.visit(next))["user-email"]).toBe(visitor.account.email);
  });

  test.each(["iss", "aud", "nonce"])("is not believed with the wrong %s", async (claim) => {
    const site = await sites.open({ oidc });
    const page = await sites.visitor({ claims: { [claim]: "other" } }).visit(site.url());
    expect([codeOf(page), site.seen]).toEqual(["IDENTITY_PROVIDER_UNAVAILABLE", []]);
    expect(page.json().detail).toContain(claim);
  });

  test("that cannot be found is named", async () => {
    const site = await sites.open({ oidc: { ...oidc, issuer_url: "https://plain.example/typo" } });
    const { detail } = (await sites.visitor().get(site.url())).json();
    expect(detail).toBe("https://plain.example/typo/.well-known/openid-configuration answered 404");
  });
});

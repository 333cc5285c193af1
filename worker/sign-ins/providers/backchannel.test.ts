import { expect, onTestFinished, test } from "vitest";
import { oauthLimits } from "../../../shared/limits/oauth.ts";
import { startService } from "../../../test/harness/http.ts";
import { callProvider, locate } from "./backchannel.ts";

test.each([undefined, "self-hosted"])("in mode %s there is no stand-in and no plain HTTP", (mode) => {
  const env = { CULVERT_MODE: mode, CULVERT_OAUTH_STAND_IN: "http://127.0.0.1:1" };
  expect(locate(env, "https://idp.example/token").href).toBe("https://idp.example/token");
  for (const address of ["http://localhost/token", "javascript:1", undefined]) {
    expect(() => locate(env, address)).toThrow("not an https URL");
  }
});

test("a provider's redirect is not followed, and its answer is bounded", async () => {
  const service = await startService((incoming, response) => {
    if (incoming.url === "/large") response.end(Buffer.alloc(oauthLimits.providerReplyBytes + 1));
    else response.writeHead(307, { location: "/large" }).end();
  });
  onTestFinished(service.close);
  const call = (path) => callProvider({ CULVERT_MODE: "dev" }, service.url + path, { headers: {} });
  expect((await call("/")).status).toBe(307);
  await expect(call("/large")).rejects.toThrow("too large");
});

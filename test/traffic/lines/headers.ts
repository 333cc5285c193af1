import { expect, test } from "vitest";
import { forward } from "../../../relay/agent/sdk.ts";
import { request, startService } from "../../harness/http.ts";
import { startSite, unique } from "../site.ts";
import type { Rig } from "../suite.ts";

function namingItself({ headers: { host } }, response) {
  const own = `http://${host}/next?a=1`;
  const cookies = [`a=1; Domain=${host.split(":")[0]}; Path=/`, "b=2; Domain=other.test"];
  const fields = { location: own, refresh: `1; url=${own}`, "content-location": "http://other.test/" };
  response.writeHead(302, { ...fields, "set-cookie": cookies }).end(own);
}

export function headers(rig: Rig) {
  const seen = async (headers?) => (await rig.site.serve().request({ headers })).json().headers;
  const replyWith = (headers) =>
    rig.site.serve((_, response) => response.writeHead(200, headers).end("ok")).request();

  test("several Set-Cookie stay apart and in order", async () => {
    const cookies = ["b=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT", "a=2; Path=/", "b=3"];
    expect((await replyWith({ "set-cookie": cookies })).headers["set-cookie"]).toEqual(cookies);
  });

  test("32 KiB of cookies pass both ways", async () => {
    const cookies = Array.from({ length: 8 }, (_, index) => `c${index}=${"v".repeat(4096)}`);
    expect((await seen({ cookie: cookies.join("; ") })).cookie).toBe(cookies.join("; "));
    expect((await replyWith({ "set-cookie": cookies })).headers["set-cookie"]).toEqual(cookies);
  });

  test("hop-by-hop headers, and those named in Connection, do not reach the service", async () => {
    const hop = { "x-hop": "1", "keep-alive": "timeout=77", "proxy-authorization": "Basic eA==", te: "gzip" };
    const headers = await seen({ ...hop, connection: "close, X-Hop", "x-kept": "1" });
    expect(Object.keys(hop).filter((name) => name in headers)).toEqual([]);
    expect(headers.connection ?? "").not.toMatch(/x-hop/i);
    expect(headers["x-kept"]).toBe("1");
  });

  test("nor do the service's reach the client", async () => {
    const hop = { "x-hop": "1", "keep-alive": "timeout=77", "proxy-authenticate": "Basic" };
    const { headers } = await replyWith({ ...hop, connection: "X-Hop", "x-kept": "1" });
    expect(Object.keys(hop).filter((name) => name in headers)).toEqual([]);
    expect(headers["x-kept"]).toBe("1");
  });

  test("Host is kept, and X-Forwarded-For, -Host and -Proto are right", async () => {
    expect(await seen()).toMatchObject({
      host: rig.site.host,
      "x-forwarded-for": "127.0.0.1",
      "x-forwarded-host": rig.site.host,
      "x-forwarded-proto": "http",
    });
  });

  test("the last X-Forwarded-For is the client's address, whatever it sent", async () => {
    const headers = await seen({ "x-forwarded-for": "203.0.113.9" });
    expect(headers["x-forwarded-for"]).toMatch(/^(203\.0\.113\.9, )?127\.0\.0\.1$/);
  });

  test("Host is rewritten on request", async ({ onTestFinished }) => {
    const site = await startSite(rig.path, { flags: ["--host-header", "rewrite"] });
    onTestFinished(() => site.service.close());
    const { headers } = (await site.serve().request()).json();
    expect(headers).toMatchObject({ host: `localhost:${site.service.port}`, "x-forwarded-host": site.host });
  });

  const rewrites = [["--host-header", "rewrite"]];
  if (rig.name === "edge" || rig.name === "door") rewrites.push(["--request-header-add", "host: inner.test"]);
  test.for(rewrites)(
    "with %s %s, --rewrite-replies gives redirects and cookies the public host",
    async (flags, { onTestFinished }) => {
      const site = await startSite(rig.path, { flags: [...flags, "--rewrite-replies"] });
      onTestFinished(() => site.service.close());
      const reply = await site.serve(namingItself).request();
      expect(reply.headers).toMatchObject({
        location: `http://${site.host}/next?a=1`,
        refresh: `1; url=http://${site.host}/next?a=1`,
        "content-location": "http://other.test/",
        "set-cookie": [`a=1; Domain=${site.endpoint}.localhost; Path=/`, "b=2; Domain=other.test"],
      });
      expect(reply.text).toMatch(/^http:\/\/(localhost:\d+|inner\.test)\/next/);
      const body = "0123456789".repeat(300_000);
      expect((await site.serve().request({ method: "POST", body })).json().body === body).toBe(true);
    },
  );

  test("the SDK rewrites replies too, and only on request", async ({ onTestFinished }) => {
    const service = await startService(namingItself);
    onTestFinished(() => service.close());
    for (const rewriteReplies of [true, undefined]) {
      const options = {
        url: rig.path.upstream,
        token: rig.path.token,
        hostHeader: "rewrite",
        rewriteReplies,
      };
      const tunnel = await forward(unique("sdk"), service.port, options);
      await rig.path.known(tunnel.endpoint);
      const origin = rig.path.origin(tunnel.endpoint);
      const { headers } = await request(origin).finally(() => tunnel.close(0));
      expect(headers.location).toBe(
        `${rewriteReplies ? origin : `http://localhost:${service.port}`}/next?a=1`,
      );
    }
  });

  test("nothing is added but the X-Forwarded headers, and no internal one gets out", async () => {
    const sent = { authorization: "Bearer mine", "accept-encoding": "zstd, br;q=0.5", "x-empty": "" };
    const reply = await rig.site.serve().request({ headers: { ...sent, "x-culvert-hop": "forged" } });
    const expected = /^(host|connection|x-case|x-forwarded-(for|host|proto))$/;
    const rest = Object.entries(reply.json().headers).filter(([name]) => !expected.test(name));
    expect(Object.fromEntries(rest)).toEqual(sent);
    expect(Object.keys(reply.headers).sort()).toEqual([
      "connection",
      "content-length",
      "content-type",
      "date",
    ]);
  });

  test("UTF-8 in a header passes both ways", async () => {
    const value = Buffer.from('attachment; filename="é日.txt"').toString("latin1");
    expect((await seen({ "x-name": value }))["x-name"]).toBe(value);
    expect((await replyWith({ "x-name": value })).headers["x-name"]).toBe(value);
  });
}

import { expect, test } from "vitest";
import { startService } from "../../harness/http.ts";
import { connectTcp } from "../../harness/sockets.ts";
import { mebibyte, source, stalledAt } from "../bulk.ts";
import { responseTo, startSite } from "../site.ts";
import type { Rig } from "../suite.ts";

/** A forward proxy that leads only to the relay, whatever it is asked for. */
async function startProxy(upstream: string) {
  const asked = [];
  const proxy = await startService((_, response) => response.writeHead(405).end());
  proxy.server.on("connect", ({ url, headers }, socket) => {
    asked.push([url, headers["proxy-authorization"]]);
    const relay = connectTcp(Number(new URL(upstream).port), "127.0.0.1", () => {
      socket.write("HTTP/1.1 200 OK\r\n\r\n");
      socket.pipe(relay).pipe(socket);
    });
    for (const each of [socket, relay]) each.on("error", () => {});
  });
  return { ...proxy, asked };
}

export function tunnels(rig: Rig) {
  test.for([
    ["HTTPS_PROXY carries the tunnel", "", true],
    ["NO_PROXY for another host changes nothing", "other.test", true],
    ["NO_PROXY for the relay goes round the proxy", "other.test, relay.localhost", false],
  ])("%s", async ([, exempt, proxied], { onTestFinished }) => {
    const proxy = await startProxy(rig.path.upstream);
    const authority = `relay.localhost:${new URL(rig.path.upstream).port}`;
    const proxyUrl = proxy.url.replace("//", "//user:p%40ss@");
    const env = { HTTPS_PROXY: proxyUrl, HTTP_PROXY: proxyUrl, NO_PROXY: exempt };
    const site = await startSite(rig.path, { url: `http://${authority}`, env });
    onTestFinished(() => void [site.service.close(), proxy.close()]);
    expect((await site.serve().request()).status).toBe(200);
    expect(proxy.asked).toEqual(proxied ? [[authority, `Basic ${btoa("user:p@ss")}`]] : []);
  });

  test("a stalled download holds its sender back and delays no other request", async () => {
    const download = source(Number.POSITIVE_INFINITY);
    const outgoing = rig.site.serve((_, response) => download.pipe(response)).open();
    await responseTo(outgoing.end());
    await stalledAt(() => download);
    const other = rig.site.serve((_, response) => source(mebibyte).pipe(response));
    for (let round = 0; round < 10; round++) expect((await other.request()).bytes.length).toBe(mebibyte);
    expect(download.sent).toBeLessThan(64 * mebibyte);
    outgoing.destroy();
  });
}

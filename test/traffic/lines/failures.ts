import { once } from "node:events";
import { SignJWT } from "jose";
import { expect, test } from "vitest";
import { freePort, request } from "../../harness/http.ts";
import { connectWebSocket } from "../../harness/sockets.ts";
import { frame } from "../../tunnel/pairs.ts";
import { startPath } from "../paths.ts";
import { collect, responseTo, type Site, startSite, unique } from "../site.ts";
import type { Rig } from "../suite.ts";

/** Runs `trouble` while another tunnel is in the middle of a reply, and checks that the reply goes on. */
async function harmlessTo(site: Site, trouble: () => Promise<void>) {
  let writer;
  const client = site.serve((_, response) => {
    writer = response;
    writer.write("before");
  });
  const arrived = collect(await responseTo(client.open().end()));
  await trouble();
  writer.end(" and after");
  expect(await arrived("after")).toBe("before and after");
  expect((await site.serve().request()).status).toBe(200);
}

export function failures(rig: Rig) {
  test("an unknown endpoint is a coded error: JSON for programs, a page for browsers", () =>
    harmlessTo(rig.site, async () => {
      const reply = await request(rig.path.origin("nobody"));
      expect(reply.status).toBe(502);
      expect(reply.json()).toMatchObject({
        error: "no available upstreams",
        code: "ERR_CULVERT_NO_UPSTREAM",
      });
      const page = await request(rig.path.origin("nobody"), { headers: { accept: "text/html" } });
      expect(page.headers["content-type"]).toContain("text/html");
      expect(page.text).toContain("ERR_CULVERT_NO_UPSTREAM");
    }));

  test("a dead service is a coded error, and its agent names the address", () =>
    harmlessTo(rig.site, async () => {
      const [endpoint, port] = [unique("dead"), await freePort()];
      const agent = await rig.path.agent(endpoint, port);
      const reply = await request(rig.path.origin(endpoint));
      expect(reply.status).toBe(502);
      expect(reply.json()).toMatchObject({
        error: "upstream unreachable",
        code: "ERR_CULVERT_UPSTREAM_UNREACHABLE",
      });
      await agent.waitFor(new RegExp(`ERR_CULVERT_.*${port}|${port}.*ERR_CULVERT_`));
    }));

  test("a service that does not speak HTTP is a coded error", () =>
    harmlessTo(rig.site, async () => {
      const reply = await rig.site.serve(({ socket }) => socket.end("SSH-2.0-other\r\n")).request();
      expect([reply.status, reply.json().code]).toEqual([502, expect.stringMatching(/^ERR_CULVERT_/)]);
    }));

  test("a bad token ends its agent with a coded error", async ({ onTestFinished }) => {
    let { path, site } = rig;
    if (!path.token) {
      const secret = "a secret of at least thirty-two bytes";
      const token = await new SignJWT({}).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(secret));
      path = await startPath(rig.name, ["--upstream.auth.hmac-secret-key", secret]);
      onTestFinished(() => path.stop());
      site = await startSite(path, { flags: ["--connect.token", token] });
      onTestFinished(() => site.service.close());
    }
    await harmlessTo(site, async () => {
      const agent = path.launch(site.endpoint, 1, { flags: ["--connect.token", "not-the-token"] });
      expect(await agent.exited).toBe(1);
      expect(agent.output).toContain(
        path.token ? "ERR_CULVERT_UNKNOWN_CREDENTIAL" : "ERR_CULVERT_INVALID_TOKEN",
      );
      expect(agent.output).not.toContain("not-the-token");
    });
  });

  test.each([
    ["an unknown version", Buffer.alloc(12, 0xff)],
    ["an enormous length", frame(0, 1, 1, 0xffff_ffff)],
    ["text", "hello"],
  ])("a malformed frame (%s) closes its own tunnel with a code", (_, message) =>
    harmlessTo(rig.site, async () => {
      const { upstream, token } = rig.path;
      const headers = token ? { authorization: `Bearer ${token}` } : {};
      const ws = connectWebSocket(`${upstream}/piko/v1/upstream/${unique("broken")}`, { headers });
      await once(ws, "open");
      ws.send(message);
      expect(`${(await once(ws, "close"))[1]}`).toBe("ERR_CULVERT_MALFORMED_FRAME");
    }),
  );
}

import { execFile } from "node:child_process";
import http from "node:http";
import { promisify } from "node:util";
import { describe, expect, test } from "vitest";
import { connectionSignIn } from "../../harness/connection-sign-in.ts";
import { request, startService } from "../../harness/http.ts";
import { until } from "../../harness/wait.ts";
import { collect, startSite, unique } from "../site.ts";
import type { Rig } from "../suite.ts";

export function signIns(rig: Rig) {
  /** A service of the test's own, so that the next visitor is offered the connection that was just used. */
  async function start({ onTestFinished }, { agents = 1, flags = [] } = {}) {
    const { handler, signedIn } = connectionSignIn();
    const service = await startService(handler);
    service.server.keepAliveTimeout = 0;
    onTestFinished(() => service.close());
    const endpoint = unique("signin");
    for (let count = 0; count < agents; count++) await rig.path.agent(endpoint, service.port, { flags });
    const origin = rig.path.origin(endpoint);
    /** Somebody with one connection. */
    const visitor = () => {
      const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
      onTestFinished(() => agent.destroy());
      const ask = async (headers?, options?) => (await request(origin, { agent, headers, ...options })).text;
      return { ask, leave: () => agent.destroy() };
    };
    return { origin, visitor, signedIn };
  }

  test("a connection that one visitor signed in serves no other, and ends with the visitor's", async (context) => {
    const { visitor, signedIn } = await start(context);
    for (const headers of [
      { Authorization: "NTLM ann" },
      { Authorization: "Negotiate ann" },
      { Authorization: "Kerberos ann" },
      { AUTHORIZATION: "nEgOtIaTe\tann" },
      { Authorization: ["Basic eA==", "NTLM ann"] },
      { Authorization: "Basic eA==,NTLM ann" },
    ]) {
      const ann = visitor();
      expect(await ann.ask(headers)).toBe("ann");
      expect(await visitor().ask()).toBe("nobody");
      expect(await ann.ask()).toBe(rig.name === "edge" ? "nobody" : "ann");
      expect(await visitor().ask()).toBe("nobody");
      ann.leave();
      await until(() => signedIn.size === 0);
    }
  });

  test("nor does one that a load balancer's shared connection signed in", async (context) => {
    const { visitor, signedIn } = await start(context);
    for (const name of ["x-forwarded-for", "x-forwarded-proto", "forwarded", "via", "x-real-ip"]) {
      const balancer = visitor();
      expect(await balancer.ask({ [name]: "192.0.2.1", authorization: "NTLM ann" })).toBe("ann");
      expect(await balancer.ask({ [name]: "192.0.2.2" })).toBe("nobody");
      await until(() => signedIn.size === 0);
    }
  });

  test("other credentials leave a connection free for the next visitor", async ({ onTestFinished }) => {
    const site = await startSite(rig.path);
    onTestFinished(() => site.service.close());
    const client = site.serve(({ socket }, response) => response.end(`${socket.remotePort}`));
    const port = async () => (await client.request({ headers: { authorization: "Bearer NTLM" } })).text;
    expect(await port()).toBe(await port());
  });

  test.runIf(rig.name === "edge" || rig.name === "door")(
    "nor is one reused that a header rule signed in",
    async (context) => {
      const flags = ["--request-header-add", "Authorization: Negotiate ann"];
      const { visitor, signedIn } = await start(context, { flags });
      const { ask } = visitor();
      expect(await ask()).toBe("ann");
      expect(await visitor().ask(undefined, { path: "/earlier" })).toBe("nobody");
      if (rig.name === "edge") await until(() => signedIn.size === 0);
    },
  );

  describe.skipIf(rig.name === "edge")("where a relay has the visitor's connection", () => {
    test("curl completes NTLM's handshake, with two agents to choose from", async (context) => {
      const { origin } = await start(context, { agents: 2, flags: ["--host-header", "rewrite"] });
      const args = ["-sS", "--noproxy", "*", "--ntlm", "-u", "ann:secret", origin, origin];
      expect((await promisify(execFile)("curl", args)).stdout).toBe("curlcurl");
    });

    test("two visitors' handshakes do not mix", async (context) => {
      const { visitor } = await start(context);
      const [ann, bob] = [visitor(), visitor()];
      for (const { ask } of [ann, bob]) await ask({ authorization: "NTLM hello" });
      expect(await ann.ask({ authorization: "NTLM answer-ann" })).toBe("ann");
      expect(await bob.ask({ authorization: "NTLM answer-bob" })).toBe("bob");
      expect([await ann.ask({}, { method: "POST", body: "x" }), await bob.ask()]).toEqual(["ann", "bob"]);
    });

    test("a challenge that comes before the end of an upload can be answered", async () => {
      const client = rig.site.serve(connectionSignIn().handler);
      const body = "x".repeat(300_000);
      const socket = client.raw(
        "POST / HTTP/1.1",
        "Authorization: NTLM hello",
        `Content-Length: ${body.length}`,
      );
      const received = collect(socket);
      await received("nobody");
      const head = `Host: ${rig.site.host}\r\nx-case: ${client.id}\r\nAuthorization: NTLM answer-ann`;
      socket.write(`${body}GET / HTTP/1.1\r\n${head}\r\nConnection: close\r\n\r\n`);
      expect(await received("Connection: close")).toContain("200 OK");
    });

    test("a signed-in connection is not used for another endpoint", async (context) => {
      const { ask } = (await start(context)).visitor();
      await ask({ authorization: "NTLM ann" });
      expect(await ask({ "x-piko-endpoint": rig.site.endpoint })).toContain('"method":"GET"');
      expect(await ask()).toBe("ann");
    });

    test("an idle signed-in connection does not hold a stopping agent", async ({ onTestFinished }) => {
      const site = await startSite(rig.path);
      site.service.server.keepAliveTimeout = 0;
      onTestFinished(() => site.service.close());
      const socket = site.serve(connectionSignIn().handler).raw("GET / HTTP/1.1", "Authorization: NTLM ann");
      await collect(socket)("ann");
      await site.agent.stop();
      expect(site.agent.child.exitCode).toBe(0);
      socket.destroy();
    });
  });
}

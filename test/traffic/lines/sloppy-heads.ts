import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { request, startService } from "../../harness/http.ts";
import { ambiguousReplies, sloppyReplies } from "../../harness/sloppy-replies.ts";
import { until } from "../../harness/wait.ts";
import { collect, startSite, unique } from "../site.ts";
import type { Rig } from "../suite.ts";

export function sloppyHeads(rig: Rig) {
  // This service closes connections unannounced, which would cost other tests' requests a second try.
  let site;
  beforeAll(async () => {
    site = await startSite(rig.path);
  });
  afterAll(() => site.service.close());
  const answered = (text) => site.serve(({ socket }) => socket.end(text, "latin1")).request();

  // The client is Node's strict parser, so a reply that it reads has a clean head.
  test.for(Object.entries(sloppyReplies))(
    "a reply with %s arrives",
    async ([, { text, status, body, header }]) => {
      const reply = await answered(text);
      expect([reply.status, reply.text, reply.headers["x-a"]]).toEqual([status, body, header]);
    },
  );

  describe("502 answers", () => {
    test.for([...Object.entries(ambiguousReplies), ["a head cut short", "HTTP/1.1 200 OK\r\nX-A: a\r\n"]])(
      "%s",
      async ([, text]) => expect((await answered(text)).status).toBe(502),
    );
  });

  test.for(["X-A : b", "charset=utf-8", "Content-Length: 1\r\nContent-Length: 2"])(
    "a request with %j does not reach the service",
    async (line) => {
      let calls = 0;
      const socket = rig.site.serve((_, response) => response.end(`${++calls}`)).raw("GET / HTTP/1.1", line);
      expect([await collect(socket)("\r\n"), calls]).toEqual([expect.stringMatching(/^HTTP\/1\.1 400/), 0]);
      socket.destroy();
    },
  );

  test.for(["--rewrite-replies", "--timeout=1m"])(
    "an agent with %s that checks health, rewrites Host and logs follows every one",
    async (flag, { onTestFinished }) => {
      const all = Object.values(sloppyReplies);
      const device = await startService(({ socket, url }) =>
        socket.end(all[Number(url.slice(1))].text, "latin1"),
      );
      onTestFinished(() => device.close());
      const endpoint = unique("device");
      const flags = [flag, "--host-header", "rewrite", "--health-check.path", "/0", "--log.format", "json"];
      const agent = await rig.path.agent(endpoint, device.port, { flags });
      for (const [index, { status, body }] of all.entries()) {
        expect(await request(`${rig.path.origin(endpoint)}/${index}`)).toMatchObject({ status, text: body });
        const logged = () => new RegExp(`"path":"/${index}".*"status":${status}`).test(agent.output);
        await until(logged);
      }
    },
  );
}

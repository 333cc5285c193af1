import { once } from "node:events";
import { text } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { collect, responseTo } from "../site.ts";
import type { Rig } from "../suite.ts";

/** Switches to whatever was asked for, says what came before that, and then answers in capitals. */
function shout({ headers }, socket, head) {
  socket.unshift(head);
  socket.write(`HTTP/1.1 101 Switching\r\nConnection: Upgrade\r\nUpgrade: ${headers.upgrade}\r\n\r\n`);
  socket.on("data", (bytes) => socket.write(`${bytes}`.toUpperCase())).on("end", () => socket.end());
}

export function wholeHttp(rig: Rig) {
  test("OPTIONS * arrives unchanged, or workerd refuses it", async () => {
    const reply = await rig.site.serve().request({ method: "OPTIONS", path: "*" });
    if (rig.name === "edge") expect(reply.json().detail).toMatch(/target \*/);
    else
      expect(reply.json()).toMatchObject({ method: "OPTIONS", url: "*", headers: { host: rig.site.host } });
  });

  describe.skipIf(rig.name === "edge")("where a relay has the visitor's connection", () => {
    test.each([
      ["POST", "tcp", ""],
      ["POST", "tcp", '{"tty":true}'],
      ["GET", "DERP", ""],
      ["POST", "SPDY/3.1", ""],
    ])("a %s switches to %s, with the body %j", async (method, protocol, body) => {
      const offer = ["Connection: Upgrade", `Upgrade: ${protocol}`, `Content-Length: ${body.length}`];
      const socket = rig.site.serve(shout).raw(`${method} /attach HTTP/1.1`, ...offer);
      const hear = collect(socket);
      socket.write(body);
      expect(await hear("\r\n\r\n")).toMatch(new RegExp(`^HTTP/1.1 101 .*Upgrade: ${protocol}\r\n`, "s"));
      socket.write("hello");
      expect((await hear("HELLO")).split("\r\n\r\n")[1]).toBe(`${body.toUpperCase()}HELLO`);
      socket.destroy();
    });

    test.skipIf(rig.name !== "door").each([
      ["OPTIONS", "tcp"],
      ["GET", "TLS/1.2"],
      ["GET", "x, HTTP/2.0"],
    ])(
      "a %s that offers %s, which would lead past the modules, stays plain HTTP",
      async (method, protocol) => {
        const site = rig.site.serve(({ headers }, response) => response.end(`offered ${headers.upgrade}.`));
        const socket = site.raw(`${method} / HTTP/1.1`, "Connection: Upgrade", `Upgrade: ${protocol}`);
        expect(await collect(socket)("offered ")).toMatch(/^HTTP\/1.1 200 .*offered undefined/s);
        socket.destroy();
      },
    );

    test("two challenges stay two lines", async () => {
      const challenges = ["WWW-Authenticate", "Negotiate", "WWW-Authenticate", 'Basic realm="x"'];
      const reply = await rig.site
        .serve((_, response) => response.writeHead(401, challenges).end())
        .request();
      expect(reply.rawHeaders.slice(0, 4)).toEqual(challenges);
    });

    test("request headers keep their letter case", async () => {
      const headers = { SOAPAction: "a", "X-API-Key": "b" };
      const site = rig.site.serve(({ rawHeaders }, response) => response.end(rawHeaders.join()));
      expect((await site.request({ headers })).text).toContain("SOAPAction,a,X-API-Key,b");
    });

    test("trailers pass both ways, but none that says who calls", async () => {
      const outgoing = rig.site
        .serve(async (incoming, response) => {
          await text(incoming);
          response.write(JSON.stringify(incoming.trailers));
          response.addTrailers({ "grpc-status": "0" });
          response.end();
        })
        .open({ method: "POST" });
      outgoing.write("body");
      outgoing.addTrailers({
        Digest: "d",
        "ngrok-auth-user-id": "1",
        Authorization: "x",
        "X-Forwarded-For": "y",
      });
      const response = await responseTo(outgoing.end());
      expect(JSON.parse(await text(response))).toEqual({ digest: "d" });
      expect(response.trailers).toEqual({ "grpc-status": "0" });
    });

    test("a 103 comes before its 200", async () => {
      const link = "</a.css>; rel=preload; as=style";
      let finish;
      const outgoing = rig.site
        .serve((_, response) => {
          response.writeEarlyHints({ link });
          finish = () => response.end("page");
        })
        .open();
      expect((await once(outgoing.end(), "information"))[0]).toMatchObject({
        statusCode: 103,
        headers: { link },
      });
      finish();
      expect(await text(await responseTo(outgoing))).toBe("page");
    });
  });
}

import { once } from "node:events";
import { createSecureServer } from "node:http2";
import { createServer as createHttpsServer } from "node:https";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { root, startProcess } from "../harness/process.ts";
import { acceptsResets } from "../harness/sockets.ts";
import { findProgram } from "./find-program.ts";
import { assertGuarded, checkedLoad, requireHttp2, Unable } from "./h2load.ts";
import { smallBody } from "./payload.ts";
import { deployedTable, targetTable } from "./report.ts";
import { Rig } from "./rig.ts";
import { addedHeader, openSite } from "./site.ts";
import { mebibyte, transfer } from "./transfer.ts";
import { smallRequests } from "./wrk.ts";

const service = new Rig();
beforeAll(async () => {
  service.port = await service.program("service", "service.ts");
});
afterAll(() => service.stop());

/** A way to the service that does `harm` to the chunk that holds byte `at` of one direction. */
async function faulty(direction, at, harm) {
  const server = createServer((client) => {
    const far = connect(service.port, "127.0.0.1").on("error", () => {});
    client.on("error", () => {}).on("close", () => far.destroy());
    const [from, to] = direction === "up" ? [client, far] : [far, client];
    let offset = 0;
    from.on("data", (chunk) => {
      if (offset <= at && at < offset + chunk.length) harm(chunk, at - offset, to);
      offset += chunk.length;
      to.write(chunk);
    });
    to.pipe(from);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  service.closers.push(() => server.close());
  return { port: server.address().port, headers: service.headers };
}
const flip = (chunk, index) => chunk.writeUInt8(chunk[index] ^ 1, index);

test.concurrent.each(["down", "up"])("one wrong bit fails a transfer %s", async (direction) => {
  expect((await transfer(service, direction, 3 * mebibyte)).speed).toBeGreaterThan(0);
  const path = await faulty(direction, 2 * mebibyte, flip);
  await expect(transfer(path, direction, 3 * mebibyte)).rejects.toThrow(/wrong byte/i);
});

test.concurrent("a download that is cut short fails", async () => {
  const path = await faulty("down", mebibyte, (_chunk, _index, client) => client.end());
  await expect(transfer(path, "down", 3 * mebibyte)).rejects.toThrow(/cut short|ECONNRESET/);
});

test.concurrent.skipIf(!findProgram("wrk"))("one wrong bit in one small reply fails the load", async () => {
  await expect(smallRequests(await faulty("down", 100, flip), 1, 1)).rejects.toThrow(/ [12] wrong replies/);
});

/** A site whose 20th reply goes through `harm`. One that `admits` a visitor's credentials answers with 200. */
async function site({ harm = () => {}, admits = (given, right) => given === right, http2 = true } = {}) {
  const rig = new Rig();
  const { certificate } = await openSite(rig);
  let replies = 0;
  const create = http2 ? createSecureServer : createHttpsServer;
  const server = create({ ...certificate, allowHTTP1: true }, (incoming, response) => {
    const status = admits(incoming.headers.authorization, rig.headers.authorization) ? 200 : 401;
    const reply = { status, headers: { [addedHeader.name]: addedHeader.value }, body: smallBody };
    if (++replies === 20) harm(reply);
    response
      .writeHead(reply.status, { ...reply.headers, "content-length": reply.body.length })
      .end(reply.body);
  });
  await once(acceptsResets(server).listen(rig.port, "127.0.0.1"), "listening");
  service.closers.push(() => server.close());
  return rig;
}

describe.skipIf(!findProgram("h2load")).each([
  ["HTTP/1.1", undefined],
  ["HTTP/2", 2],
])("the deployed path's load over %s", (_, streams) => {
  const load = { count: 40, connections: 2, streams };

  test("passes a right site", async () => {
    const rig = await site();
    await assertGuarded(rig, streams);
    expect(await checkedLoad(rig, load)).toMatchObject({ requests: 40 });
  });

  test.each([
    ["status", { status: 202 }, /^39 replies with status 200/],
    ["size", { body: smallBody.slice(1) }, /^5119 bytes of bodies/],
    ["header", { headers: {} }, /^\d+ (bytes of|added) headers/],
  ])("fails on one reply's wrong %s", async (_, change, error) => {
    const rig = await site({ harm: (reply) => Object.assign(reply, change) });
    await expect(checkedLoad(rig, load)).rejects.toThrow(error);
  });

  test.each([
    ["no password", (given, right) => !given || given === right],
    ["a wrong password", Boolean],
  ])("fails a site that answers with %s", async (_, admits) => {
    await expect(assertGuarded(await site({ admits }), streams)).rejects.toThrow(/got 200 in place of 401/);
  });
});

test("a contender with no HTTP/2 is shown as such, and is nobody's best peer", async () => {
  await requireHttp2(await site());
  await expect(requireHttp2(await site({ http2: false }))).rejects.toThrow(Unable);
  const result = (rate) => ({
    samples: [{ rate }],
    usage: { relay: { peakMiB: 90 }, service: { peakMiB: 300 } },
  });
  const unable = { samples: [], usage: {}, unable: "no HTTP/2" };
  const row = {
    "self-hosted": result(30),
    "nginx-frp": result(10),
    "caddy-frp": result(20),
    "piko-tls": unable,
  };
  expect(deployedTable({ "tls-http2": row })).toMatch(/ 30, 90 MiB .* no HTTP\/2 +\| 1\.50 /);
  expect(targetTable({ "tls-http2": row })).toMatch(/≥ 1 +\| 1\.5 +\| met.*\n.*≤ 200 +\| 90 +\| met/);
  expect(targetTable({ "tls-http2": { ...row, "self-hosted": unable } }).match(/not measured/g)).toHaveLength(
    2,
  );
});

test.concurrent.skipIf(process.platform !== "linux")(
  "the benchmark refuses what it does not know",
  async () => {
    const run = startProcess(process.execPath, ["--import", "tsx", join(root, "test/bench/main.ts"), "huge"]);
    expect(await run.exited).toBe(2);
    expect(run.stderr).toMatch(/no row "huge"[\s\S]*Example/);
  },
);

test("a target is judged by medians, and not at all without its peer", () => {
  const result = (...rates) => ({ samples: rates.map((rate) => ({ rate, p99: 100 / rate })) });
  const [culvert, piko] = [result(14, 900, 1), result(10, 10, 10)];
  expect(targetTable({ small: { culvert, piko } })).toMatch(
    /≥ 1\.5 +\| 1\.4 +\| missed.*\n.*≤ 1 +\| 0\.714 +\| met/,
  );
  expect(targetTable({ small: { culvert } }).match(/not measured/g)).toHaveLength(2);
});

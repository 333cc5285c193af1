import { text } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { request } from "../../harness/http.ts";
import { root, startProcess } from "../../harness/process.ts";
import { until } from "../../harness/wait.ts";
import {
  canMeasure,
  descriptors,
  fullSize,
  mebibyte,
  peakMebibytes,
  processesOf,
  source,
  stalledAt,
  verify,
} from "../bulk.ts";
import { startCable } from "../cable.ts";
import { closed, responseTo, startSite } from "../site.ts";
import type { Rig } from "../suite.ts";

const timeout = fullSize ? 3_600_000 : 120_000;
const bodyBytes = (fullSize ? 1024 : 256) * mebibyte;
const abortCount = fullSize ? 100_000 : 300;
const agentCount = fullSize ? 1000 : 40;

export function load(rig: Rig) {
  /** No process may ever have held a body's worth. */
  function expectFlatMemory(agent, limitMebibytes = 200) {
    if (!canMeasure) return;
    const peaks = processesOf(rig.path, agent).map(([name, pid]) => [name, Math.round(peakMebibytes(pid))]);
    if (fullSize) console.log(`${expect.getState().currentTestName}: peak MiB ${peaks.join(" ")}`);
    expect(peaks.filter(([, peak]: any) => peak > limitMebibytes)).toEqual([]);
  }

  describe(`${bodyBytes / mebibyte} MiB pass in flat memory, to a reader that stalls first`, {
    timeout,
  }, () => {
    test("down", async () => {
      const download = source(bodyBytes);
      const response = await responseTo(
        rig.site
          .serve((_, reply) => download.pipe(reply))
          .open()
          .end(),
      );
      expect(await stalledAt(() => download)).toBeLessThan(64 * mebibyte);
      expect(await verify(response)).toBe(bodyBytes);
      expectFlatMemory(rig.site.agent);
    });

    test("up", async () => {
      const upload = source(bodyBytes);
      let held;
      const client = rig.site.serve(async (incoming, reply) => {
        held = await stalledAt(() => upload);
        reply.end(`${await verify(incoming)}`);
      });
      const outgoing = client.open({ method: "PUT", headers: { "content-length": bodyBytes } });
      expect(await text(await responseTo(upload.pipe(outgoing)))).toBe(`${bodyBytes}`);
      expect(held).toBeLessThan(64 * mebibyte);
      expectFlatMemory(rig.site.agent);
    });
  });

  test(`nothing leaks after ${abortCount} aborted requests`, { timeout }, async ({ onTestFinished }) => {
    const site = await startSite(rig.path);
    onTestFinished(() => site.service.close());
    const processes = canMeasure ? processesOf(rig.path, site.agent) : [];
    const before = processes.map(([, pid]) => descriptors(pid));
    const sockets = new Map();
    let open = 0;
    const client = site.serve(({ url }, response) => {
      open++;
      response.on("close", () => open--);
      if (url.startsWith("/reply")) response.write("part");
      else sockets.get(url)?.destroy();
    });
    // While waiting for the reply, during it, during the upload, and as soon as the request is sent.
    const ways = [
      (id) => client.raw(`GET /wait${id} HTTP/1.1`),
      (id) => client.raw(`GET /reply${id} HTTP/1.1`),
      (id) => client.raw(`POST /wait${id} HTTP/1.1`, "content-length: 1000000").on("connect", upload),
      (id) => client.raw(`GET /wait${id} HTTP/1.1`).on("ready", abortSoon),
    ];
    let started = 0;
    async function abortInTurn() {
      while (started < abortCount) {
        const id = started++;
        const socket = ways[id % ways.length](id);
        sockets.set(`/wait${id}`, socket);
        await closed(socket.once("data", () => socket.resetAndDestroy()));
        sockets.delete(`/wait${id}`);
      }
    }
    await Promise.all(Array.from({ length: 32 }, abortInTurn));
    await until(() => open === 0, "every request to be cancelled at the service");
    const metrics = async () => (await request(`${rig.path.admin}/metrics`)).text;
    await expect.poll(metrics).toMatch(/^piko_proxy_requests_in_flight\S* 0$/m);
    const grown = () => processes.filter(([, pid], index) => descriptors(pid) > before[index] + 40);
    await expect.poll(grown).toEqual([]);
    expectFlatMemory(site.agent, 250);
    expect((await site.serve().request()).status).toBe(200);
  });

  test(`${agentCount} agents cut off together come back with jitter`, { timeout }, async ({
    onTestFinished,
  }) => {
    const cable = await startCable(rig.path.upstream);
    const args = [`${root}/test/traffic/fleet.mjs`, cable.url, `${agentCount}`, rig.path.token ?? ""];
    const fleet = startProcess(process.execPath, args);
    onTestFinished(async () => void [await fleet.stop("SIGKILL"), cable.close()]);
    await fleet.waitFor(/all listening/);
    const everyoneAnswers = async () => {
      for (let index = 0; index < agentCount; index++) {
        await until(async () => (await request(rig.path.origin(`fleet${index}`))).text === `${index}`);
      }
    };
    await everyoneAnswers();
    cable.cut();
    await everyoneAnswers();
    expect(cable.names.length).toBeGreaterThanOrEqual(2 * agentCount);
    // Without jitter, the agents would come back in the order in which they were cut off.
    const order = cable.names.slice(agentCount);
    const kept = order.filter(
      (name, index) => cable.names.indexOf(name) > cable.names.indexOf(order[index - 1]),
    );
    expect(kept.length / order.length).toBeLessThan(0.85);
  });
}

function upload() {
  this.write("part");
}

function abortSoon() {
  setImmediate(() => this.destroy());
}

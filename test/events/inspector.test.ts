import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readdirSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { promisify } from "node:util";
import zlib from "node:zlib";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { inspectorLimits } from "../../shared/limits/inspector.ts";
import { request, startService } from "../harness/http.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { call, decidedBy, sendMany } from "./calls.ts";

let stack;
let service;
const seen = [];
const lastSeen = (path) => seen.findLast(({ url }) => url.startsWith(path));
const list = (endpoint, query = "") => call(stack, "GET", `/inspector/${endpoint}/requests?${query}`);
const replay = (endpoint, { id }, edits = {}) =>
  stack.call("POST", `/inspector/${endpoint}/requests/${id}/replay`, edits);

/** Sends a request, and gives its capture. */
async function captured(endpoint, target, options) {
  await request(stack.url(endpoint, target), options);
  const { id } = await until(
    async () => (await list(endpoint, `path=${target.split("?")[0]}`)).requests[0],
    target,
  );
  return call(stack, "GET", `/inspector/${endpoint}/requests/${id}`);
}

beforeAll(async () => {
  // It answers with the body that it was sent, in the same encoding.
  service = await startService(async (incoming, response) => {
    const { method, url, headers } = incoming;
    const body = await buffer(incoming);
    seen.push({ method, url, headers, body });
    if (headers["content-encoding"]) response.setHeader("content-encoding", headers["content-encoding"]);
    response.statusCode = Number(headers["x-status"] ?? 200);
    response.end(body);
  });
  stack = await startStack({ env: { CULVERT_INSPECT: "on", CULVERT_TRAFFIC_STATS: "off" } });
  await Promise.all([
    stack.agent("app", service.port),
    stack.agent("guarded", service.port, ["--basic-auth", "ann:correct-horse"]),
  ]);
});
afterAll(async () => {
  await stack?.stop();
  service?.close();
});

describe.concurrent("the inspector", () => {
  test("masks credentials, on disk too, and replays them", async () => {
    const headers = {
      authorization: "Bearer s3cret-1",
      cookie: "id=s3cret-2",
      "content-type": "application/json",
    };
    const body = '{"user":"ann","password":"s3cret-3"}';
    const capture = await captured("app", "/login?token=s3cret-4&n=1", { method: "POST", headers, body });
    expect(capture).toMatchObject({
      method: "POST",
      target: "/login?token=[masked]&n=1",
      status: 200,
      request: {
        body: { text: '{"user":"ann","password":"[masked]"}', size: body.length, truncated: false },
      },
      response: { body: { text: '{"user":"ann","password":"[masked]"}' }, complete: true },
      timing: { dial_ms: expect.any(Number), first_byte_ms: expect.any(Number) },
      replayable: true,
    });
    expect(JSON.stringify(capture)).not.toContain("s3cret");
    expect((await list("app", "q=s3cret")).requests).toEqual([]);
    const files = readdirSync(stack.state, { recursive: true, withFileTypes: true }).filter((entry) =>
      entry.isFile(),
    );
    // SQLite's side files come and go.
    const read = (file) => readFile(join(file.parentPath, file.name), "latin1").catch(() => "");
    const disk = (await Promise.all(files.map(read))).join("");
    expect([disk.includes("/login?token="), disk.includes("s3cret")]).toEqual([true, false]);

    const again = await replay("app", capture);
    expect([again.status, again.json().replay_of, again.text.includes("s3cret")]).toEqual([
      201,
      capture.id,
      false,
    ]);
    expect(lastSeen("/login")).toMatchObject({
      url: "/login?token=s3cret-4&n=1",
      headers: { ...headers, "ngrok-replay-original-request-id": capture.id },
      body: Buffer.from(body),
    });

    await replay("app", capture, {
      method: "put",
      target: capture.target.replace("n=1", "n=2"),
      headers: [...capture.request.headers, ["X-Added", "yes"], ["x-piko-endpoint", "guarded"]],
      body: { text: capture.request.body.text.replace("ann", "bob") },
    });
    expect(lastSeen("/login")).toMatchObject({
      method: "PUT",
      url: "/login?token=s3cret-4&n=2",
      headers: { ...headers, "x-added": "yes" },
      body: Buffer.from(body.replace("ann", "bob")),
    });
  });

  const coders = { gzip: zlib.gzipSync, deflate: zlib.deflateSync, br: zlib.brotliCompressSync };
  test.each([...Object.entries(coders), ["Deflate", zlib.deflateRawSync]])(
    "decodes %s, within bounds",
    async (coding, encode) => {
      const post = (name, plain) =>
        captured("app", `/${coding}/${name}`, {
          method: "POST",
          headers: { "content-encoding": coding },
          body: encode(plain),
        });
      const small = await post("small", "é&password=x");
      const shown = { text: "é&password=[masked]", decoded_from: coding.toLowerCase(), truncated: false };
      expect([small.request.body, small.response.body]).toMatchObject([shown, shown]);
      await replay("app", small, { body: { text: "e&password=[masked]" } });
      expect(lastSeen(`/${coding}/small`).body.toString()).toBe("e&password=x");
      expect(lastSeen(`/${coding}/small`).headers["content-encoding"]).toBeUndefined();

      const swollen = (await post("swollen", "a".repeat(1_000_000))).response.body;
      expect([swollen.text.length, swollen.truncated]).toEqual([inspectorLimits.bodyBytes, true]);
      const long = randomBytes(100_000).toString("hex");
      const cut = await post("cut", long);
      expect(cut.response.body).toMatchObject({
        text: long.slice(0, inspectorLimits.bodyBytes),
        truncated: true,
      });
      expect([cut.replayable, (await replay("app", cut)).status]).toEqual([false, 409]);
    },
  );

  test("withholds a body that it cannot decode", async () => {
    const capture = await captured("app", "/zstd", {
      method: "POST",
      headers: { "content-encoding": "zstd" },
      body: "abc",
    });
    expect(capture.request.body).toMatchObject({ text: "", withheld: true, size: 3 });
  });

  test.each([
    ["text", Buffer.from('@/it\'s $(echo no) `echo no` \\ !\n"é"')],
    ["binary", Buffer.from([0, 27, 255, 13, 10])],
  ])("gives a curl command that sends the same %s request", async (name, body) => {
    const headers = { "x-odd": "it's $(echo no)", "x-empty": "" };
    const { curl } = await captured("app", `/curl/${name}?a[]={1,2}&b=$HOME`, {
      method: "PATCH",
      headers,
      body,
    });
    const first = lastSeen(`/curl/${name}`);
    await promisify(execFile)("sh", ["-c", curl], { env: { PATH: process.env.PATH } });
    expect(lastSeen(`/curl/${name}`)).not.toBe(first);
    expect(lastSeen(`/curl/${name}`)).toMatchObject({ method: "PATCH", url: first.url, headers, body });
  });

  test("replays under the policy, unless the operator says otherwise", async () => {
    const refused = await captured("guarded", "/refused", { method: "POST", body: "kept" });
    expect(refused).toMatchObject({
      status: 401,
      notes: { "basic_auth.decision": "block" },
      request: { body: { text: "kept" } },
    });
    expect((await replay("guarded", refused)).json().status).toBe(401);
    const posing = { "ngrok-replay-original-request-id": refused.id };
    expect((await request(stack.url("guarded", "/refused"), { headers: posing })).status).toBe(401);
    const path = `${stack.api}/inspector/guarded/requests/${refused.id}/replay`;
    expect((await request(path, { method: "POST", body: '{"bypass_policy":true}' })).status).toBe(401);
    expect(lastSeen("/refused")).toBeUndefined();
    expect((await replay("guarded", refused, { bypass_policy: true })).json().status).toBe(200);
    expect(lastSeen("/refused").body.toString()).toBe("kept");
    expect((await replay("app", refused)).status).toBe(404);
  });

  test("replays what came while the agent was away, and lists by filter and cursor", async () => {
    const missed = await captured("late", "/hook", { method: "POST", body: "a Needle" });
    expect(missed.status).toBe(502);
    const { cursor } = await list("late");
    expect((await list("late", `after=${cursor}`)).requests).toEqual([]);
    await stack.agent("late", service.port);
    expect((await replay("late", missed)).json()).toMatchObject({
      status: 200,
      response: { body: { text: "a Needle" } },
    });
    await captured("late", "/other", { headers: { "x-status": "404" } });
    const statuses = async (query) => (await list("late", query)).requests.map(({ status }) => status);
    expect(await statuses(`after=${cursor}`)).toEqual([404, 200]);
    expect(await statuses(`before=${cursor + 1}`)).toEqual([502]);
    expect(await statuses("q=needle")).toEqual([200, 502]);
    expect(await statuses("q=%25'")).toEqual([]);
    expect(await statuses("status=4xx")).toEqual([404]);
    expect(await statuses("status=502&method=post")).toEqual([502]);
    expect(await statuses("min_duration_ms=600000")).toEqual([]);
    expect(await list("late", "limit=2")).toMatchObject({ more: true });
    await call(stack, "DELETE", "/inspector/late/requests");
    expect(await statuses("")).toEqual([]);
  });
});

test.runIf(process.env.FRONT_DOOR === "relay")(
  "the relay decided all but the request with no agent",
  async () => {
    expect(await decidedBy(stack, "relay")).toBeGreaterThan(0);
    expect(await decidedBy(stack, "edge")).toBe(1);
  },
);

test("it can be turned off for an endpoint, and so can the charts", async () => {
  await call(stack, "PUT", "/inspector/Private", { enabled: false });
  expect(await call(stack, "GET", "/inspector/private")).toEqual({ endpoint: "private", enabled: false });
  await stack.agent("private", service.port);
  await request(stack.url("private"));
  await captured("app", "/later");
  expect((await list("private")).requests).toEqual([]);
  expect(await call(stack, "GET", "/traffic_stats")).toMatchObject({
    enabled: false,
    total: { requests: 0 },
  });
});

test("it keeps only the latest requests, and counts those that came too fast", async () => {
  await stack.agent("busy", service.port);
  let sent = 0;
  for (let page = await list("busy"); page.cursor <= inspectorLimits.endpointRequests; ) {
    await sendMany(stack, "busy", 200);
    sent += 200;
    page = await until(async () => {
      const next = await list("busy");
      return next.cursor + next.dropped === sent && next;
    });
  }
  const oldest = (await list("busy")).cursor - inspectorLimits.endpointRequests + 1;
  expect((await list("busy", `before=${oldest + 1}`)).requests.map(({ seq }) => seq)).toEqual([oldest]);
});

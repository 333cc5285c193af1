import { execFileSync, spawnSync } from "node:child_process";
import {
  appendFileSync,
  closeSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
} from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { request, startService } from "../harness/http.ts";
import { runCulvert, tempFolder } from "../harness/process.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { doctorFindings, startEdge } from "./edge.ts";
import { stateFolder } from "./fixture.ts";

const code = "ERR_CULVERT_STORAGE_FULL";

/** A small file system of this test's own. */
function mountDisk(skip) {
  const folder = tempFolder();
  const { status } = spawnSync("mount", ["-t", "tmpfs", "-o", "size=48m", "tmpfs", folder]);
  skip(status !== 0, "mounting a tmpfs needs root on Linux");
  onTestFinished(() => void execFileSync("umount", ["--lazy", folder]));
  const [state, filler] = [join(folder, "state"), join(folder, "filler")];
  mkdirSync(state);
  const fill = () =>
    expect(() => {
      for (;;) appendFileSync(filler, Buffer.alloc(1 << 20));
    }).toThrow("ENOSPC");
  const reserve = join(state, "reserve");
  const pieces = () => readdirSync(reserve).length;
  return {
    ...{ folder, state, filler, fill, pieces },
    /** Goes on filling it until the edge has given up the half of its reserve that anything may use. */
    async exhaust() {
      await until(() => {
        // The edge gives up one piece a second, so it is left only the last.
        for (const name of readdirSync(reserve).slice(33)) rmSync(join(reserve, name), { force: true });
        fill();
        return pieces() <= 32;
      });
      fill();
    },
  };
}

async function expectExport({ cli }, ids) {
  const file = join(tempFolder(), "backup.json");
  expect(await cli(["export", file])).toMatchObject({ code: 0, stderr: "" });
  expect(JSON.parse(readFileSync(file, "utf8")).records.map(({ id }) => id)).toEqual(ids);
}

test("a full disk is named; export and revoking work, also after a restart; and it recovers", async ({
  skip,
}) => {
  const disk = mountDisk(skip);
  let edge = await startEdge(disk.state);
  const create = () => edge.call("POST", "/credentials", {});
  const ids = [];
  while (ids.length < 3) ids.push((await create()).json().id);

  await disk.exhaust();
  // The second must open a database, and workerd gives no reason when it cannot.
  for (const reply of [await create(), await edge.call("GET", "/tunnels")]) {
    expect([reply.status, reply.json().error_code]).toEqual([507, code]);
  }
  expect(await doctorFindings(edge.url)).toMatchObject([
    { level: "fail", text: expect.stringContaining(code) },
  ]);
  const exportAndRevoke = async () => {
    disk.fill();
    await expectExport(edge, ids);
    disk.fill();
    expect((await edge.call("DELETE", `/credentials/${ids.pop()}`)).status).toBe(204);
  };
  await exportAndRevoke();
  await edge.stop();
  disk.fill();
  edge = await startEdge(disk.state);
  await exportAndRevoke();

  rmSync(disk.filler);
  ids.push((await create()).json().id);
  await expectExport(edge, ids);
  await until(() => disk.pieces() === 64);
});

test("on a full disk, traffic goes on and a revoked token's tunnel closes", async ({ skip }) => {
  const disk = mountDisk(skip);
  const [stack, service] = await Promise.all([
    startStack({ state: stateFolder(undefined, disk.state) }),
    startService(),
  ]);
  onTestFinished(() => Promise.all([stack.stop(), service.close()]));
  const { id, token } = (await stack.call("POST", "/credentials", {})).json();
  const [agent] = await Promise.all([
    stack.agent("leaked", service.port, [], { token }),
    stack.agent("app", service.port),
  ]);

  await disk.exhaust();
  await stack.dev.waitFor(new RegExp(code));
  expect((await request(stack.url("app"))).status).toBe(200);
  expect((await stack.call("DELETE", `/credentials/${id}`)).status).toBe(204);
  expect(await agent.exited).toBe(1);
  expect((await request(stack.url("app"))).status).toBe(200);
});

test("with no reserve, a start on a full disk names the cause and prints no stack", async ({ skip }) => {
  const disk = mountDisk(skip);
  await (await startEdge(disk.state)).stop();
  rmSync(join(disk.state, "reserve"), { recursive: true });
  const named = /^(ended \(1\).*\n)?culvert: the disk .* is full.*STORAGE_FULL\)\n.*\n$/m;
  // With a little room, it is workerd that fails.
  for (const freeBytes of [0, 16_384, 65_536]) {
    disk.fill();
    for (const name of readdirSync(disk.state, { recursive: true })) {
      if (/capnp$|-shm$/.test(name)) rmSync(join(disk.state, name));
    }
    disk.fill();
    truncateSync(disk.filler, statSync(disk.filler).size - freeBytes);
    const { message } = await startEdge(disk.state).then(
      () => ({ message: "ready" }),
      (error) => error,
    );
    expect(message).toMatch(named);
    expect(message).not.toMatch(/^\s+at /m);
  }
  disk.fill();
  const dev = await runCulvert(["dev", "--port", "0", "--state", join(disk.folder, "new")]);
  expect([dev.code, dev.stderr]).toEqual([1, expect.stringMatching(named)]);
});

test("an export to a full disk fails, and leaves no file that looks whole", async ({ skip }) => {
  const disk = mountDisk(skip);
  const { call, cli } = await startEdge(tempFolder());
  for (const _ of [1, 2]) await call("POST", "/credentials", { metadata: "m".repeat(4000) });
  disk.fill();
  truncateSync(disk.filler, statSync(disk.filler).size - 4096);
  const failed = { code: 1, stderr: expect.stringContaining("its disk is full") };
  expect(await cli(["export", join(disk.state, "backup.json")])).toMatchObject(failed);
  expect(readdirSync(disk.state)).toEqual([]);
  const output = openSync(join(disk.state, "redirected.json"), "w");
  onTestFinished(() => closeSync(output));
  expect(await cli(["export"], {}, { stdio: ["ignore", output, "pipe"] })).toMatchObject(failed);
});

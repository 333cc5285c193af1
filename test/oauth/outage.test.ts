import { once } from "node:events";
import { cpSync, readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { listen } from "../../relay/agent/sdk.ts";
import { loadDevSecrets } from "../../relay/cli/dev/secrets.ts";
import { Sealer } from "../../relay/server/core/sealed.ts";
import { echo, request } from "../harness/http.ts";
import { tempFolder } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { connectTcp } from "../harness/sockets.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { codeOf, decidedAt, identityIn } from "./sites.ts";
import { ownApp, startStandIns } from "./stand-ins.ts";
import { signedInCookie } from "./visitor.ts";

// The tests run in order: the edge answers, is frozen, is killed, and comes back.

const briefS = 5;
const policies = {
  plain: {},
  own: ownApp,
  short: { maximum_duration: briefS },
  checked: { auth_check_interval: briefS },
  idle: { inactivity_timeout: briefS },
};
const users = {};
const relays = [];
const tunnels = [];
let standIns, stack, network, secret;
/** While set, the relays' calls that name it are cut off, and their links stay up. */
let cutOff;

async function startDoor(folder = tempFolder(), args = []) {
  const edge = ["--edge.url", `http://127.0.0.1:${network.address().port}`, "--edge.secret", secret];
  const own = [
    "--edge.copy-folder",
    folder,
    "--ports.http.bind-addr",
    "127.0.0.1:0",
    "--upstream.allow-anonymous",
  ];
  const relay = await startRelay([...edge, ...own, ...args], { join: relays[0] });
  relays.push(Object.assign(relay, { folder }));
  return relay;
}

const urlAt = (relay, endpoint, target = "/") =>
  `http://${endpoint}.localhost:${relay.addresses.http.split(":")[1]}${target}`;
const ask = (relay, { endpoint, cookie }, target) =>
  request(urlAt(relay, endpoint, target), { headers: { ...(cookie && { cookie }) } });
const codesAt = (relay, ...who) => Promise.all(who.map(async (user) => codeOf(await ask(relay, user))));
const savedFile = ({ folder }) =>
  join(
    folder,
    readdirSync(folder).find((name) => /^sign-ins-\w+$/.test(name)),
  );
const savedAt = async (relay) =>
  (await new Sealer([secret], "relay.sign-ins").read(savedFile(relay))).signIns;
const savedOf = async (relay, { account }) =>
  (await savedAt(relay)).find(({ identity }) => identity.id === account.id);

async function signIn(endpoint, { url = urlAt(relays[0], endpoint), profile } = {}) {
  const account = standIns.account(profile);
  return { endpoint, account, cookie: await signedInCookie(url, account) };
}

async function revoke(user) {
  const { id } = await until(() => savedOf(relays[1], user));
  expect((await stack.call("DELETE", `/app/sessions/${id}`)).status).toBe(204);
}

beforeAll(async () => {
  standIns = await startStandIns();
  stack = await startStack({ env: { ...standIns.env, CULVERT_INSPECT: "off" } });
  secret = loadDevSecrets(stack.state).edgeSecret;
  network = createServer((socket) => {
    const onward = connectTcp(new URL(stack.api).port, "127.0.0.1");
    socket.on("data", (bytes) => (cutOff && bytes.includes(cutOff) ? socket.destroy() : onward.write(bytes)));
    socket.on("error", () => {}).on("close", () => onward.destroy());
    onward.on("error", () => socket.destroy()).pipe(socket);
  });
  await once(network.listen(0, "127.0.0.1"), "listening");
  await startDoor();
  await startDoor();
  for (const [endpoint, options] of Object.entries(policies)) {
    const policy = { oauth: { provider: "gitlab", ...options } };
    tunnels.push(await listen(endpoint, echo, { url: relays[0].upstream, policy }));
  }
});

afterAll(async () => {
  await Promise.allSettled(tunnels.map((tunnel) => tunnel.close(0)));
  await Promise.all([...relays.map((relay) => relay.stop()), stack?.stop()]);
  network.close();
  standIns.close();
});

test("a cookie made at one door works at the other, and at no other endpoint", async () => {
  users.fromEdge = await signIn("plain", { url: stack.url("plain") });
  users.own = await signIn("own");
  const atEdge = await request(stack.url("own"), { headers: { cookie: users.own.cookie } });
  expect([atEdge.status, ...(await codesAt(relays[0], users.fromEdge))]).toEqual([200, 200]);
  users.own.token = identityIn(atEdge)["oauth-access-token"];
  // The two policies have one app, so only the endpoint tells their cookies apart.
  await until(() => savedOf(relays[0], users.fromEdge));
  const policy = { oauth: { provider: "gitlab" } };
  tunnels.push(await listen("twin", echo, { url: relays[0].upstream, policy }));
  expect(await codesAt(relays[0], { ...users.fromEdge, endpoint: "twin" })).toEqual([302]);
});

test("a saved copy is sealed, and has no token of the operator's app", async () => {
  const [managed, own] = await Promise.all(
    [users.fromEdge, users.own].map((user) => until(() => savedOf(relays[1], user))),
  );
  expect([managed.tokens, own.tokens.access]).toEqual([undefined, users.own.token]);
  expect(readFileSync(savedFile(relays[1]), "latin1")).not.toContain(users.own.token);
});

test("a sign-out applies at once on its relay, and reaches the others", async () => {
  const user = await signIn("plain");
  await until(() => savedOf(relays[1], user));
  expect((await ask(relays[0], user, "/auth/logout")).status).toBe(200);
  expect(await codesAt(relays[0], user)).toEqual([302]);
  await until(async () => (await ask(relays[1], user)).status === 302);
});

test("a relay that cannot hear of revocations asks the edge about each request", async () => {
  const user = await signIn("plain");
  await until(() => savedOf(relays[1], user));
  cutOff = "sign-ins/sync";
  await revoke(user);
  await until(async () => (await ask(relays[1], user)).status === 302);
  cutOff = undefined;
  await until(async () => !(await savedOf(relays[0], user)) && !(await savedOf(relays[1], user)));
  users.revoked = user;
});

test("with the edge frozen, users stay in at a relay that never saw them, until their time is up", async () => {
  [users.leaving, users.stale] = await Promise.all([
    signIn("plain"),
    signIn("own", { profile: { tokenLife: 2 * briefS } }),
  ]);
  const brief = await Promise.all(["short", "checked", "idle"].map((endpoint) => signIn(endpoint)));
  const dueAtMs = Date.now() + briefS * 1000;
  const { fromEdge, own, stale, leaving, revoked } = users;
  await Promise.all([stale, leaving, ...brief].map((user) => until(() => savedOf(relays[1], user))));
  const before = await decidedAt(relays[1]);
  process.kill(stack.edgePid, "SIGSTOP");
  const seen = new Set();
  await until(async () => {
    for (const code of await codesAt(relays[1], fromEdge, own)) seen.add(code);
    return Date.now() > dueAtMs;
  });
  expect([...seen]).toEqual([200]);
  const [withToken, without] = await Promise.all(
    [own, stale].map(async (user) => identityIn(await ask(relays[1], user))),
  );
  expect([withToken["oauth-access-token"], without["oauth-access-token"]]).toEqual([own.token, undefined]);
  expect(without["user-id"]).toBe(stale.account.id);
  const refused = await codesAt(relays[1], revoked, { endpoint: "plain" }, ...brief);
  expect(refused).toEqual(Array(5).fill("EDGE_UNAVAILABLE"));
  expect((await decidedAt(relays[1])).edge).toBe(before.edge);
});

test("with the edge killed, a sign-out holds and a relay restarts with its users, unless its copy is too old", async () => {
  process.kill(stack.edgePid, "SIGKILL");
  await stack.stop();
  const { own, leaving, revoked } = users;
  const { status, headers } = await ask(relays[1], leaving, "/auth/logout");
  expect([status, headers["set-cookie"][0]]).toEqual([503, expect.stringContaining("Max-Age=0")]);
  await until(async () => !(await savedOf(relays[1], leaving)));
  await relays[1].stop();
  relays[1] = await startDoor(relays[1].folder);
  await until(async () => (await ask(relays[1], own)).status === 200);
  expect(await codesAt(relays[1], leaving, revoked)).toEqual(["EDGE_UNAVAILABLE", "EDGE_UNAVAILABLE"]);

  // Only the sign-ins are made old, so that the catalogue's copy is still in use.
  const folder = tempFolder();
  cpSync(relays[1].folder, folder, { recursive: true });
  const sealer = new Sealer([secret], "relay.sign-ins");
  const saved = await sealer.read(savedFile({ folder }));
  await sealer.write(savedFile({ folder }), { ...saved, confirmedAtMs: Date.now() - 25 * 3_600_000 });
  const late = await startDoor(folder);
  await until(
    async () =>
      (await ask(late, own)) &&
      (await decidedAt(late)).relay > 0 &&
      codeOf(await ask(late, { endpoint: "own" })) === "EDGE_UNAVAILABLE",
  );
  expect(await codesAt(late, own)).toEqual(["EDGE_UNAVAILABLE"]);
  await late.stop();
});

test("an edge that comes back fails no user, and is told of the sign-out", async () => {
  const seen = new Set();
  const starting = startStack({ state: stack.state, env: { ...standIns.env, CULVERT_INSPECT: "off" } }).then(
    (started) => {
      stack = started;
    },
  );
  await until(async () => {
    for (const relay of relays.slice(0, 2)) seen.add(codeOf(await ask(relay, users.own)));
    return (await ask(relays[0], users.leaving)).status === 302;
  });
  await starting;
  expect([...seen]).toEqual([200]);
});

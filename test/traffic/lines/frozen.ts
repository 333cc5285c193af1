import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, expect, test } from "vitest";
import { request, startService } from "../../harness/http.ts";
import { startProcess } from "../../harness/process.ts";
import { until } from "../../harness/wait.ts";
import { untilKnown } from "../../relay/scripted-agent.ts";
import { makeKey, sshSettings, startSsh } from "../../ssh/client.ts";
import { startPath } from "../paths.ts";
import { unique } from "../site.ts";
import type { Rig } from "../suite.ts";

const pikoBin = process.env.PIKO_BIN;

export function frozen(rig: Rig) {
  let key;
  let path;
  beforeAll(async () => {
    key = makeKey();
    // No tunnel is dropped as dead here, so only the quick notice of silence can move a request.
    const flags = [...sshSettings(key.line).args, "--upstream.keep-alive.timeout", "10m"];
    path = await startPath(rig.name, flags, { edgeRelays: 2 });
  });
  afterAll(() => path?.stop());

  const clients = {
    agent: (endpoint, port, relay) => path.launch(endpoint, port, { url: relay.upstream }),
    ssh: (endpoint, port, relay) =>
      startSsh(relay.addresses.ssh, key, ["-R", `https/${endpoint}:127.0.0.1:${port}`]),
    piko(endpoint, port, relay) {
      const connect = ["--connect.url", relay.upstream, "--connect.token", path.token ?? ""];
      return startProcess(pikoBin, [
        "agent",
        "http",
        endpoint,
        `127.0.0.1:${port}`,
        "--timeout=1m",
        ...connect,
      ]);
    },
  };

  /** Its service answers with `name`, except that the one called `cold` holds requests for /hold. */
  async function startUpstream({ onTestFinished }, endpoint, name, kind = "agent", relay = path.relays[0]) {
    const seen = [];
    const held = [];
    const service = await startService(({ method, url }, response) => {
      seen.push(`${method} ${url}`);
      if (name === "cold" && url === "/hold") held.push(response);
      else response.end(name);
    });
    const client = clients[kind](endpoint, service.port, relay);
    onTestFinished(async () => void [await client.stop("SIGKILL"), service.close()]);
    await until(async () => (await request(path.origin(endpoint))).text === name);
    return { seen, held, client, signal: (signal) => client.child.kill(signal) };
  }

  /** Gossip carries the verdict, so the relay's own keys show it. */
  const judgedSilent = (endpoint) =>
    until(async () => {
      const { text } = await request(`${path.admin}/status/gossip/nodes/${path.relays[0].nodeId}`);
      return new RegExp(`"endpoint:${endpoint}"[^}]* silent"`).test(text);
    });

  const pairs = [
    ["agent", "the same relay"],
    ["ssh", "the same relay"],
    ...(rig.name === "relay" ? [] : [["agent", "another relay"]]),
    ...(pikoBin ? [["piko", "the same relay"]] : []),
  ];
  test.for(pairs)(
    "reads leave a frozen %s for an agent on %s, and writes stay",
    async ([kind, where], context) => {
      const endpoint = unique("frozen");
      const send = (method, target = "/") => request(path.origin(endpoint), { method, path: target });
      const cold = await startUpstream(context, endpoint, "cold", kind);
      const [get, post, put] = ["GET", "POST", "PUT"].map((method) => send(method, "/hold"));
      await until(() => cold.held.length === 3);
      const relay = path.relays.at(where === "another relay" ? -1 : 0);
      const live = await startUpstream(context, endpoint, "live", "agent", relay);
      await untilKnown(path.relays[0], endpoint, 2);

      cold.signal("SIGSTOP");
      const gets = await Promise.all([get, ...Array.from({ length: 6 }, () => send("GET"))]);
      expect(gets.map(({ text }) => text)).toEqual(Array(7).fill("live"));
      for (let count = 0; count < 6; count++) expect((await send("POST")).text).toBe("live");

      cold.signal("SIGCONT");
      for (const response of cold.held) response.end("thawed");
      expect([(await post).text, (await put).text]).toEqual(["thawed", "thawed"]);
      expect(live.seen.filter((line) => line.endsWith("/hold"))).toEqual(["GET /hold"]);
      await until(async () => (await send("GET")).text === "cold");
    },
  );

  test("a lone frozen agent keeps its requests, and answers each once when it thaws", async (context) => {
    const endpoint = unique("lone");
    const send = (method) => request(path.origin(endpoint), { method, path: "/late" });
    const lone = await startUpstream(context, endpoint, "lone");
    lone.signal("SIGSTOP");
    const replies = [send("GET"), send("POST")];
    await judgedSilent(endpoint);
    replies.push(send("GET"), send("POST"));
    // Long enough for the edge to ask for the route again, and for any wait for an upstream to run out.
    await sleep(4000);
    lone.signal("SIGCONT");
    expect((await Promise.all(replies)).map(({ text }) => text)).toEqual(Array(4).fill("lone"));
    expect(lone.seen.filter((line) => line.endsWith("/late"))).toHaveLength(4);
  });
}

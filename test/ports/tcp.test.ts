import { once } from "node:events";
import { pipeline } from "node:stream";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { subscribe } from "../events/calls.ts";
import { startHook } from "../events/stand-ins.ts";
import { freePort } from "../harness/http.ts";
import { runCulvert } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { connectTcp, tcpServer } from "../harness/sockets.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { allowOnly, make, startShouter, startTunnel, talk } from "./clients.ts";

const answer = "hello WORD";
const served = (...target) => until(async () => (await talk(...target)) === answer, `an answer at ${target}`);
const refused = (...target) =>
  until(async () => (await talk(...target)) === "", `a refusal at ${target}`, 5000);
const stranger = "127.0.0.9";

describe("with an edge", () => {
  let stack, service, hook;
  const tcp = (flags = [], relay = 0, token = undefined) => [
    "tcp",
    `${service.port}`,
    ...stack.connect(relay, token),
    ...flags,
  ];
  const reserve = async (body) => {
    const made = await make(stack, "/reserved_addrs", body);
    return { ...made, port: Number(made.addr.split(":")[1]) };
  };

  beforeAll(async () => {
    [stack, service, hook] = await Promise.all([startStack({ relays: 2 }), startShouter(), startHook()]);
    await subscribe(stack, hook.target, { type: "tcp_connection_closed.v0" });
  });
  afterAll(() => Promise.all([stack.stop(), hook.close()]));

  test("every relay serves an ephemeral address, under the agent's IP rules, and reports it", async () => {
    const own = await startShouter();
    const agent = await startTunnel(["tcp", own.port, ...stack.connect(1), "--cidr-deny", stranger]);
    expect(agent.url).toBe(`tcp://tcp.localhost:${agent.port}`);
    for (const relay of ["127.0.0.1", "127.0.0.2"]) {
      await served(agent.port, relay);
      const seen = own.connections;
      expect(await talk(agent.port, relay, stranger)).toBe("");
      expect(own.connections).toBe(seen);
    }

    const reported = (decision) =>
      until(() => hook.events.find(({ object }) => object.ip_policy?.decision === decision)?.object.conn);
    expect(await reported("allow")).toMatchObject({ bytes_in: 4, bytes_out: 10, server_port: agent.port });
    expect(await reported("block")).toMatchObject({ client_ip: stranger, bytes_out: 0 });

    const [{ id }] = (await stack.call("GET", "/tunnel_sessions")).json().tunnel_sessions;
    await stack.call("POST", `/tunnel_sessions/${id}/restart`, {});
    await until(async () => {
      const { tunnels } = (await stack.call("GET", "/tunnels")).json();
      return (
        tunnels.length === 1 && tunnels[0].id.slice(3) !== id.slice(3) && tunnels[0].public_url === agent.url
      );
    }, "a new tunnel at the same address");
    await served(agent.port);

    const squatter = await runCulvert([
      "agent",
      "tcp",
      `tcp.localhost:${agent.port}`,
      "1",
      ...stack.connect(),
    ]);
    expect(squatter.output).toContain("ERR_CULVERT_ADDRESS_NOT_RESERVED");
    await agent.stop("SIGKILL");
  });

  test("a reserved address runs its configuration from the first moment, follows changes, and ends when deleted", async () => {
    const configuration = await make(stack, "/endpoint_configurations", {
      type: "tcp",
      ip_policy: await allowOnly(stack, "127.0.0.1/32"),
    });
    const { id, addr, port } = await reserve({ endpoint_configuration_id: configuration.id });
    let starting = true;
    const leaks = ["127.0.0.1", "127.0.0.2"].map(async (relay) => {
      let heard = "";
      await until(async () => {
        heard += await talk(port, relay, stranger);
        return !starting;
      });
      return heard;
    });
    const agent = await startTunnel(tcp(["--remote-addr", addr]));
    await served(port, "127.0.0.2");
    starting = false;
    expect(await Promise.all(leaks)).toEqual(["", ""]);

    await stack.call(
      "PUT",
      `/endpoint_configurations/${configuration.id}/ip_policy`,
      await allowOnly(stack, `${stranger}/32`),
    );
    await Promise.all([refused(port), refused(port, "127.0.0.2")]);
    expect(await talk(port, "127.0.0.2", stranger)).toBe(answer);

    await stack.call("DELETE", `/reserved_addrs/${id}`);
    await agent.waitFor(/ERR_CULVERT_ADDRESS_NOT_RESERVED/);
    await refused(port, "127.0.0.2", stranger);
  });

  test("bind rules choose among reserved addresses, and one that is not reserved is refused", async () => {
    const [mine, theirs] = [await reserve(), await reserve()];
    const { token } = await make(stack, "/credentials", { acl: [`bind:${mine.addr}`] });
    const [agent, other, unknown] = await Promise.all([
      startTunnel(tcp(["--remote-addr", mine.addr], 0, token)),
      runCulvert(tcp(["--remote-addr", theirs.addr], 0, token)),
      runCulvert(tcp(["--remote-addr", "tcp.localhost:9"])),
    ]);
    expect(await talk(mine.port)).toBe(answer);
    expect(other.output).toContain("ERR_CULVERT_BIND_DENIED");
    expect(unknown.output).toContain("ERR_CULVERT_ADDRESS_NOT_RESERVED");
    await agent.stop("SIGKILL");
  });

  test("an address keeps its rules while the API is frozen", async () => {
    const agent = await startTunnel(tcp(["--cidr-deny", stranger]));
    await served(agent.port, "127.0.0.2");
    process.kill(stack.edgePid, "SIGSTOP");
    try {
      for (const relay of ["127.0.0.1", "127.0.0.2"]) {
        expect([await talk(agent.port, relay), await talk(agent.port, relay, stranger)]).toEqual([
          answer,
          "",
        ]);
      }
    } finally {
      process.kill(stack.edgePid, "SIGCONT");
    }
    await agent.stop("SIGKILL");
  });

  test("an ephemeral address loses no connection when its agent moves off a draining relay", async () => {
    let holder = stack.relays[1];
    const balancer = tcpServer((socket) => {
      const onward = connectTcp(new URL(holder.upstream).port, "127.0.0.1");
      pipeline(socket, onward, socket, () => {});
    });
    await once(balancer.listen(0, "127.0.0.1").unref(), "listening");
    const url = `http://127.0.0.1:${balancer.address().port}`;
    const agent = await startTunnel(["tcp", service.port, "--connect.url", url, "--cidr-deny", stranger]);
    await served(agent.port);
    const { pid } = holder;
    holder = stack.relays[0];
    process.kill(pid, "SIGTERM");
    const heard = new Set();
    await until(async () => {
      heard.add(await talk(agent.port));
      return (await talk(agent.port, "127.0.0.2")) === "";
    }, "the relay to leave");
    expect([...heard, await talk(agent.port)]).toEqual([answer, answer]);
    await agent.stop("SIGKILL");
  });
});

describe("with no edge", () => {
  test("a relay with no range refuses, and says what to set", async () => {
    const relay = await startRelay();
    const { output } = await runCulvert(["tcp", "1", "--connect.url", relay.upstream]);
    expect(output).toContain("ports.tcp.range");
    await relay.stop();
  });

  test("a range is served past a port that is taken, by a relay that joins later too", async () => {
    const service = await startShouter();
    const port = await freePort();
    const taken = tcpServer()
      .listen(port + 1, "127.0.0.1")
      .unref();
    await once(taken, "listening").catch(() => {});
    const flags = (host) => [
      ...["--ports.tcp.host", "relay.test", "--ports.tcp.range", `${port}-${port + 1}`],
      ...["--ports.tcp.bind-host", host],
    ];
    const first = await startRelay(flags("127.0.0.1"));
    const agent = await startTunnel(["tcp", service.port, "--connect.url", first.upstream]);
    expect(agent.url).toBe(`tcp://relay.test:${port}`);
    const second = await startRelay([...flags("127.0.0.2"), "--workers", "2"], { join: first });
    await served(port, "127.0.0.2");
    for (let turn = 0; turn < 4; turn++) expect(await talk(port, "127.0.0.2")).toBe(answer);
    await Promise.all([agent.stop("SIGKILL"), first.stop(), second.stop()]);
  });
});

import { request } from "./http.ts";
import { startCulvert, tempFolder } from "./process.ts";

/**
 * `culvert dev` on free ports: real workerd and real relays. `CULVERT_*` entries of `env` become worker
 * variables, and `relayArgs` are flags for every relay. With the `door` "relay", `edge` and `url` lead to the
 * last relay's public HTTP port; vitest.config.ts runs the modules' tests both ways.
 */
export async function startStack({
  relays = 1,
  state = tempFolder(),
  port = 0,
  env,
  relayArgs = [],
  command,
  door = process.env.FRONT_DOOR ?? "worker",
} = {}) {
  const flags = ["--port", `${port}`, "--state", state, "--relays", `${relays}`, "--json"];
  if (door === "relay") relayArgs = ["--ports.http.bind-addr", "127.0.0.1:0", ...relayArgs];
  const dev = startCulvert(["dev", ...flags, "--", ...relayArgs], { env, command });
  const info = JSON.parse((await dev.waitFor(/^(\{"edge".*)\n/m))[1]);
  if (door === "relay") info.edge = `http://${info.relays.at(-1).addresses.http}`;
  const agents = [];
  const connect = (relay = 0, token = info.authtoken) => [
    ...["--connect.url", info.relays[relay].upstream],
    ...["--connect.token", token],
  ];
  return {
    ...info,
    dev,
    door,
    state,
    connect,
    /** The public URL of an endpoint. */
    url: (endpoint, target = "/") => `http://${endpoint}.localhost:${new URL(info.edge).port}${target}`,
    /** Starts `culvert agent http` and waits until it serves. */
    async agent(endpoint, address, args = [], { relay, token, protocol = "http" } = {}) {
      const agent = startCulvert([
        "agent",
        protocol,
        endpoint,
        `${address}`,
        ...connect(relay, token),
        ...args,
      ]);
      agents.push(agent);
      await agent.waitFor(/serving/);
      return agent;
    },
    /** Calls the management API. */
    call(method, path, body) {
      const headers = {
        authorization: `Bearer ${info.apiKey}`,
        "ngrok-version": "2",
        "content-type": "application/json",
      };
      return request(`${info.api}${path}`, { method, headers, body: body && JSON.stringify(body) });
    },
    async stop() {
      await Promise.all(agents.map((agent) => agent.stop("SIGKILL")));
      await dev.stop();
    },
  };
}

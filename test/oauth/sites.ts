import { afterAll, beforeAll } from "vitest";
import { listen } from "../../relay/agent/sdk.ts";
import { echo, request } from "../harness/http.ts";
import { startStack } from "../harness/stack.ts";
import { startStandIns } from "./stand-ins.ts";
import { Visitor } from "./visitor.ts";

/** One stack and one set of stand-in providers for a whole test file. */
export function useSites() {
  const tunnels = [];
  const sites = {
    /** Puts a service online under a policy. `seen` lists the targets that reached it. */
    async open(policy, { endpoint = `site${tunnels.length}`, service = echo, server = undefined } = {}) {
      const seen = [];
      const record = (incoming, response) => seen.push(incoming.url) && service(incoming, response);
      const { upstream: url, authtoken: token } = sites.stack;
      const opening = listen(endpoint, server ?? record, { url, token, policy });
      tunnels.push(opening);
      const tunnel = await opening;
      return { endpoint, seen, tunnel, url: (target) => sites.stack.url(endpoint, target) };
    },
    /** How many requests the last relay's front door has decided itself, and passed on. */
    decided: () => decidedAt(sites.stack.relays.at(-1)),
    visitor: (profile) => new Visitor(sites.standIns.account(profile)),
    /** The API's records of an account. */
    async recordsOf({ id }) {
      const list = async (name) =>
        (await sites.stack.call("GET", `/app/${name}?limit=100`)).json()[`application_${name}`];
      const user = (await list("users")).find((user) => user.provider_user_id === id);
      return {
        user,
        sessions: (await list("sessions")).filter((one) => one.application_user.id === user?.id),
      };
    },
  };
  beforeAll(async () => {
    sites.standIns = await startStandIns();
    sites.stack = await startStack({ env: sites.standIns.env });
  });
  afterAll(async () => {
    await Promise.allSettled(tunnels.map(async (opening) => (await opening).close(0)));
    await sites.stack?.stop();
    sites.standIns.close();
  });
  return sites;
}

export async function decidedAt({ admin }) {
  const { text } = await request(`${admin}/metrics`);
  const lines = text.matchAll(/^culvert_front_door_requests_total\{.*decided_by="(\w+)".*\} (\d+)$/gm);
  return Object.fromEntries([...lines].map(([, by, count]) => [by, Number(count)]));
}

/** The identity headers that the echo service got, without their common prefix. */
export function identityIn(response) {
  const headers = Object.entries(response.json().headers).filter(([name]) => /^ngrok.auth/.test(name));
  return Object.fromEntries(headers.map(([name, value]) => [name.slice("ngrok-auth-".length), value]));
}

export function codeOf(response) {
  return response.headers["culvert-error-code"]?.replace("ERR_CULVERT_", "") ?? response.status;
}

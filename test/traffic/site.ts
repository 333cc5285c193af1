import { once } from "node:events";
import { echo, lookupLocalhost, openRequest, request, startService } from "../harness/http.ts";
import { connectTcp, connectWebSocket } from "../harness/sockets.ts";
import type { Path } from "./paths.ts";

export type Site = Awaited<ReturnType<typeof startSite>>;

let count = 0;

/** A name that no other test on this path uses. */
export const unique = (stem: string) => `${stem}${++count}`;

/** A service behind an agent. Each test adds its own handler, which a header selects, so targets stay free. */
export async function startSite(path: Path, agentOptions?) {
  const handlers = new Map();
  const dispatch = (incoming, ...rest) =>
    (handlers.get(incoming.headers["x-case"]) ?? echo)(incoming, ...rest);
  const service = await startService(dispatch);
  service.server.on("upgrade", dispatch);
  const endpoint = unique("site");
  const agent = await path.agent(endpoint, service.port, agentOptions);
  const origin = path.origin(endpoint);
  const { host } = new URL(origin);
  return {
    service,
    endpoint,
    agent,
    host,
    /** Returns the ways to call `handler` through the path. */
    serve(handler: any = echo) {
      const id = unique("case");
      handlers.set(id, handler);
      const tagged = (options) => ({ ...options, headers: { "x-case": id, ...options?.headers } });
      return {
        id,
        request: (options?) => request(origin, tagged(options)),
        open: (options?) => openRequest(origin, tagged(options)),
        webSocket: (protocols = [], options?) =>
          connectWebSocket(
            `ws://${host}/socket?a=1`,
            protocols,
            tagged({ lookup: lookupLocalhost, ...options }),
          ),
        /** Writes a request's head by hand, and leaves the rest to the caller. */
        raw(line: string, ...headers: string[]) {
          const socket = connectTcp(path.port, "127.0.0.1");
          socket.write([line, `Host: ${host}`, `x-case: ${id}`, ...headers, "", ""].join("\r\n"));
          return socket;
        },
      };
    },
  };
}

export async function responseTo(outgoing) {
  return (await once(outgoing, "response"))[0];
}

/** Like `once`, but an `error` on the way does not reject. */
export function closed(emitter): Promise<void> {
  return new Promise((resolve) => (emitter.closed ? resolve() : emitter.once("close", () => resolve())));
}

/** Gathers what a stream gives, for tests that wait for one piece before they send the next. */
export function collect(stream) {
  let text = "";
  let failure;
  let wake = () => {};
  const stop = (error?) => {
    failure ??= error ?? new Error(`ended after ${JSON.stringify(text.slice(-300))}`);
    wake();
  };
  stream.on("error", stop).on("close", () => stop());
  stream.on("data", (chunk) => {
    text += chunk;
    wake();
  });
  return async (expected: string) => {
    while (!text.includes(expected)) {
      if (failure) throw failure;
      await new Promise<void>((resolve) => (wake = resolve));
    }
    return text;
  };
}

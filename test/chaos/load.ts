import http from "node:http";
import https from "node:https";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { request, startService } from "../harness/http.ts";

/** Every request is held this long, so that some are in flight whenever a process is stopped. */
const serviceDelayMs = 40;
const giveUpMs = 45_000;
/** What a guarded endpoint's agent asks for, and the header that the API's policy adds to its replies. */
export const login = "ann:password-1";
export const apiMark = "x-from-api";

/** The service behind every endpoint. It counts how often each numbered request reaches it. */
export async function startCountingService() {
  const deliveries = new Map();
  const service = await startService(async (incoming, response) => {
    const number = Number(incoming.url.slice(1));
    deliveries.set(number, (deliveries.get(number) ?? 0) + 1);
    const body = await text(incoming).catch(() => "");
    await sleep(serviceDelayMs);
    response.end(`${number}:${body}`);
  });
  return { ...service, deliveries };
}

let lastNumber = 0;

/**
 * Numbered GETs and POSTs at a steady rate, whether or not earlier ones have ended. None is ever sent
 * again. `entry(endpoint)` names where the next one goes: `{ name, url, options }`. With `guarded`, every
 * seventh leaves out the password, and must be refused.
 */
export function startLoad(endpoints, entry, perSecond, { guarded = false } = {}) {
  const agent = new (guarded ? https : http).Agent({ keepAlive: true });
  const records = [];
  const pending = [];

  async function send() {
    const number = ++lastNumber;
    const endpoint = endpoints[number % endpoints.length];
    const method = Math.floor(number / endpoints.length) % 2 ? "POST" : "GET";
    const body = method === "POST" ? `body of ${number}` : undefined;
    const { name, url, options = { headers: { "x-piko-endpoint": endpoint } } } = entry(endpoint);
    const stranger = guarded && number % 7 === 0;
    const record = {
      number,
      endpoint,
      method,
      stranger,
      entry: name,
      sentAtMs: performance.now(),
      endedAtMs: Infinity,
      failure: "",
    };
    records.push(record);
    try {
      const reply = await request(`${url}/${number}`, {
        ...options,
        auth: guarded && !stranger ? login : undefined,
        method,
        body,
        agent,
        signal: AbortSignal.timeout(giveUpMs),
      });
      const served = reply.status === 200 && reply.text === `${number}:${body ?? ""}`;
      if (stranger ? reply.status !== 401 : !served || (guarded && !reply.headers[apiMark])) {
        record.failure = `${reply.status} ${reply.headers["culvert-error-code"] ?? reply.text.slice(0, 80)}`;
      }
    } catch (error) {
      record.failure = error.code ?? error.message;
    }
    record.endedAtMs = performance.now();
  }

  const timer = setInterval(() => pending.push(send()), 1000 / perSecond);
  return {
    records,
    /** Resolves to the records once every request has ended. */
    async stop() {
      clearInterval(timer);
      await Promise.all(pending);
      agent.destroy();
      return records;
    },
  };
}

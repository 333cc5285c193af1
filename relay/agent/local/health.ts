import type { Duplex } from "node:stream";
import type { CulvertError } from "../../../shared/errors/error.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";
import { version } from "../../../shared/version.ts";
import { Framer } from "../../http1/framer.ts";
import { replies } from "../../http1/response-head.ts";
import type { HealthCheck } from "../spec/spec.ts";
import type { Dial } from "./dial.ts";

export const healthDefaults = { intervalMs: 5000, timeoutMs: 2000, threshold: 2 } as const;

/** Reads the reply as a relay would, so that a service is healthy just when visitors can use it. */
function askOverHttp(connection: Duplex, path: string, host: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const fail = (problem: string): void => reject(new Error(`the health check ${path} ${problem}`));
    if (/[^\x21-\xff]/.test(path + host))
      return fail("has a space or a character that must be percent-encoded");
    const framer = new Framer(replies, relayLimits.responseHeaderBytes).start({
      onHead: ({ status }) => (status >= 200 && status < 400 ? resolve() : fail(`got ${status}`)),
      onMalformed: (fault) => fail(`got a reply that is not valid HTTP: ${fault}`),
    });
    const unanswered = (): void => fail("got no reply before the connection closed");
    connection.on("data", (chunk: Buffer) => framer.write(chunk));
    connection.on("error", reject).on("end", unanswered).on("close", unanswered);
    const headers = `Host: ${host}\r\nUser-Agent: culvert-health-check/${version}\r\nConnection: close`;
    connection.write(Buffer.from(`GET ${path} HTTP/1.1\r\n${headers}\r\n\r\n`, "latin1"));
  });
}

/** One check, on a new connection. Rejects with what is wrong. */
export async function probe(dial: Dial, { path, timeoutMs }: HealthCheck, host: string): Promise<void> {
  const dialled = dial();
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise((_, reject) => {
    const fail = (): void => reject(new Error("the health check got no answer in time"));
    timer = setTimeout(fail, timeoutMs || healthDefaults.timeoutMs);
  });
  try {
    await Promise.race([
      dialled.then((connection) => (path ? askOverHttp(connection, path, host) : undefined)),
      late,
    ]);
  } finally {
    clearTimeout(timer);
    dialled.then((connection) => connection.destroy()).catch(() => {});
  }
}

/** Checks until `signal` aborts, and reports each change. Resolves after the first check, which alone decides. */
export async function watchHealth(
  check: () => Promise<CulvertError | undefined>,
  { intervalMs, threshold }: HealthCheck,
  signal: AbortSignal,
  onChange: (problem: CulvertError | undefined) => void,
): Promise<void> {
  const tolerated = (threshold || healthDefaults.threshold) - 1;
  let failures = tolerated;
  let sick = false;
  const round = async (): Promise<void> => {
    const problem = signal.aborted ? undefined : await check();
    if (signal.aborted) return;
    failures = problem ? failures + 1 : 0;
    if (sick !== failures > tolerated) {
      sick = !sick;
      onChange(problem);
    }
    setTimeout(round, intervalMs || healthDefaults.intervalMs).unref();
  };
  await round();
}

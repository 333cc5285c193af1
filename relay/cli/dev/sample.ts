import { once } from "node:events";
import { createServer, get, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { html } from "hono/html";
import { edgeErrors } from "../../../shared/errors/edge.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { spawnBound } from "../workerd/child.ts";
import { distFolder } from "../workerd/workerd.ts";
import type { DevInfo } from "./stack.ts";

const title = "Hello from behind Culvert";

function answer(request: IncomingMessage, response: ServerResponse): void {
  const seen = ["host", "x-forwarded-for", "x-forwarded-proto", "user-agent"];
  const rows = seen.map((name) => html`<tr><th>${name}<td>${request.headers[name]}`);
  const page = html`<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width"><title>${title}</title><link rel="icon" href="data:,">
<style>html{color-scheme:light dark}body{font:16px/1.5 system-ui,sans-serif;max-width:40rem;margin:12vh auto;padding:0 1.5rem}
th{text-align:left;vertical-align:top;padding-right:1.5rem;white-space:nowrap}</style>
<h1>${title}</h1>
<p>Your request went browser → edge → relay → agent → this sample service, which saw:</p>
<table><tr><th>request<td>${request.method} ${request.url}${rows}</table>
<p>To put a service of your own here, run <code>culvert http 3000</code> in another terminal.</p></html>`;
  response.setHeader("content-type", "text/html; charset=utf-8").end(String(page));
}

/** Resolves when the agent serves. What it prints is shown only if it fails. */
function startAgent({ upstream, authtoken }: DevInfo, address: string): Promise<void> {
  const args = [join(distFolder, "culvert.js"), "agent", "http", "hello", address, "--connect.url", upstream];
  const agent = spawnBound(process.execPath, args, { env: { ...process.env, CULVERT_AUTHTOKEN: authtoken } });
  return new Promise((resolve, reject) => {
    let output = "";
    const read = (chunk: Buffer): void => {
      output = (output + chunk).slice(-2000);
      if (output.includes("serving")) resolve();
    };
    agent.stdout?.on("data", read);
    agent.stderr?.on("data", read);
    agent.once("close", () => reject(new CulvertError(edgeErrors.LOCAL_EDGE_FAILED, output)));
  });
}

/** Starts a sample service and its agent, and gives its public URL once a request has come back through it. */
export async function startSample(info: DevInfo): Promise<string> {
  const server = createServer(answer).listen(0, "127.0.0.1");
  await once(server, "listening");
  const address = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  await startAgent(info, address);

  const { port } = new URL(info.edge);
  const host = `hello.localhost:${port}`;
  const [response] = await once(
    get({ host: "127.0.0.1", port, headers: { host }, agent: false }),
    "response",
  );
  if (!(await text(response)).includes(title)) {
    throw new CulvertError(
      edgeErrors.LOCAL_EDGE_FAILED,
      `the sample service answered ${response.statusCode}`,
    );
  }
  return `http://${host}/`;
}

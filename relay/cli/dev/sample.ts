import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { html } from "hono/html";
import { edgeErrors } from "../../../shared/errors/edge.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { deployLimits } from "../../../shared/limits/deploy.ts";
import { callHttp } from "../../http1/call.ts";
import { startOwnCommand } from "./own-command.ts";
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
function startAgent({ upstream, authtoken }: DevInfo, address: string): Promise<string> {
  let output = "";
  const onLine = (line: string): void => {
    output = `${output}${line}\n`.slice(-2000);
  };
  const args = ["agent", "http", "hello", address, "--connect.url", upstream];
  return startOwnCommand(
    args,
    { CULVERT_AUTHTOKEN: authtoken },
    { readyText: "serving", onLine, failure: () => output },
  ).ready;
}

/** Starts a sample service and its agent, and gives its public URL once a request has come back through it. */
export async function startSample(info: DevInfo): Promise<string> {
  const server = createServer(answer).listen(0, "127.0.0.1");
  await once(server, "listening");
  const address = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  await startAgent(info, address);

  const { port } = new URL(info.edge);
  const host = `hello.localhost:${port}`;
  const call = { headers: { host }, agent: false, maxBytes: deployLimits.doctorAnswerBytes };
  const { status, body } = await callHttp(new URL(`http://127.0.0.1:${port}`), call);
  if (!body.includes(title))
    throw new CulvertError(edgeErrors.LOCAL_EDGE_FAILED, `the sample service answered ${status}`);
  return `http://${host}/`;
}

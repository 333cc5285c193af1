import { once } from "node:events";
import { closeSync, openSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "node:tls";
import { startProcess } from "../harness/process.ts";
import { smallBody } from "./payload.ts";

/** A contender lacks what a row needs. The table says so, and the run goes on. */
export class Unable extends Error {}

export async function requireHttp2(rig) {
  const socket = connect({ ...rig.address(), ALPNProtocols: ["h2", "http/1.1"] });
  await once(socket, "secureConnect");
  const { alpnProtocol } = socket;
  socket.destroy();
  if (alpnProtocol !== "h2") throw new Unable("no HTTP/2");
}

/** Sends exactly `count` requests, so that the totals which h2load prints can be checked to the byte. */
async function run(rig, load) {
  const { path = "/small", headers = rig.headers, count = 1, connections = 1, streams, upload } = load;
  const [logPath, outputPath] = [rig.write("h2load.log", ""), join(rig.folder, "h2load.out")];
  const args = [
    ...[`--requests=${count}`, `--clients=${connections}`, "--connection-inactivity-timeout=20s"],
    // It prints the headers of replies only over HTTP/2.
    ...(streams ? ["--npn-list=h2", `--max-concurrent-streams=${streams}`, "--verbose"] : ["--h1"]),
    ...(upload ? [`--data=${upload}`, "--header=:method: PUT"] : []),
    ...Object.entries(headers).flatMap(([name, value]) =>
      name === "Host" ? [] : `--header=${name}: ${value}`,
    ),
    ...[`--log-file=${logPath}`, `--connect-to=127.0.0.1:${rig.port}`, rig.site.url + path],
  ];
  const file = openSync(outputPath, "w");
  const h2load = startProcess("h2load", args, { stdio: ["ignore", file, "pipe"] });
  closeSync(file);
  const code = await h2load.exited;
  const output = readFileSync(outputPath, "latin1");
  const summary = output.slice(Math.max(0, output.lastIndexOf("finished in"))) + h2load.stderr;
  const traffic = /\((\d+)\) headers .*\((\d+)\) data/.exec(summary);
  if (code !== 0 || !traffic) throw new Error(`h2load failed:\n${summary}`);
  const replies = (readFileSync(logPath, "latin1").match(/.+/g) ?? []).map((line) => {
    const [startUs, status, durationUs] = line.split("\t").map(Number);
    return { startUs, status, durationUs };
  });
  return { replies, output, summary, headerBytes: Number(traffic[1]), bodyBytes: Number(traffic[2]) };
}

/** The rate leaves out the first and last tenth of the replies, when connections open and run out of work. */
function figuresOf(replies) {
  const { length } = replies;
  const sorted = (read) => Float64Array.from(replies, read).sort();
  const endsUs = sorted(({ startUs, durationUs }) => startUs + durationUs);
  const durationsUs = sorted(({ durationUs }) => durationUs);
  const trimmed = Math.floor(length / 10);
  const spanUs = endsUs[length - 1 - trimmed] - (endsUs[trimmed - 1] ?? replies[0].startUs);
  const [p50, p99] = [0.5, 0.99].map((share) => durationsUs[Math.floor(length * share)] / 1000);
  return { requests: length, rate: ((length - 2 * trimmed) / spanUs) * 1e6, p50, p99 };
}

/** The size of a right reply's header names and values, from one that is read in full. */
async function rightHeaderBytes(rig, { path = "/small", upload }) {
  const { status, headers, rawHeaders } = await rig.head(path, upload);
  const { added } = rig.site;
  if (status !== 200) throw new Error(`a reply has the status ${status}`);
  if (added && headers[added.name] !== added.value) throw new Error(`a reply lacks ${added.name}`);
  return rawHeaders.join("").length;
}

/**
 * Runs a load, and rejects unless every reply has status 200, the added header and `replyBytes` of body.
 * `streams` asks for HTTP/2, with that many at once on each connection.
 */
export async function checkedLoad(rig, load) {
  const { path = "/small", count, streams, replyBytes = smallBody.length } = load;
  const { added } = rig.site;
  rig.headerBytes[path] ??= await rightHeaderBytes(rig, load);
  const { replies, output, summary, headerBytes, bodyBytes } = await run(rig, load);
  const expect = (what, found, right) => {
    if (found !== right) throw new Error(`${found} ${what} in place of ${right}:\n${summary}`);
  };
  expect("replies with status 200", replies.filter(({ status }) => status === 200).length, count);
  expect("bytes of bodies", bodyBytes, count * replyBytes);
  if (!streams) expect("bytes of headers", headerBytes, count * rig.headerBytes[path]);
  else if (added)
    expect("added headers", output.split(`] ${added.name}: ${added.value}\n`).length - 1, count);

  return figuresOf(replies);
}

/** Rejects if a visitor with no credentials, or wrong ones, gets anything but a refusal. */
export async function assertGuarded(rig, streams = undefined) {
  for (const headers of rig.site.strangers) {
    const status = (await run(rig, { headers, streams })).replies[0]?.status;
    if (status !== rig.site.refusal)
      throw new Error(`a visitor without credentials got ${status} in place of ${rig.site.refusal}`);
  }
}

import { once } from "node:events";
import { closeSync, createReadStream, openSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { openRequest, request } from "../harness/http.ts";
import { culvertPath, startProcess, tempFolder } from "../harness/process.ts";
import { until } from "../harness/wait.ts";
import { smallBody } from "./payload.ts";

export const endpoint = "bench";
export const loopback = (port) => `127.0.0.1:${port}`;

/** Neither the user's settings nor a proxy may play a part. Extra authorities would pad every start of Node. */
const cleanEnv = Object.fromEntries(
  Object.keys(process.env)
    .filter((name) => /^(CULVERT_|NODE_OPTIONS|NODE_EXTRA_CA_CERTS)|_proxy$/i.test(name))
    .map((name) => [name, undefined]),
);

const live = new Set();
// Runs before the harness's SIGKILL, so that nginx can end its children.
for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, () =>
    Promise.all([...live].map((rig) => rig.stop())).finally(() => process.exit(130)),
  );
}

/** The processes of one contender in one row, and where clients reach the service through them. */
export class Rig {
  /** By the name under which the table shows them. */
  processes = new Map();
  /** Checks that a contender adds; they run after the last repeat. */
  checks = [];
  closers = [];
  folder = tempFolder();
  port = 0;
  headers = { Host: `${endpoint}.localhost` };
  /** Set on the deployed path, whose port has TLS: see site.ts. */
  site = undefined;
  /** By path, the size of a right reply's headers. */
  headerBytes = {};
  isCulvert = false;
  /** Requests a second in its latest load. */
  lastRate = 0;

  /**
   * `roundTripMs` puts a long link between the contender's agent and its server. `build` is Culvert's command.
   * With a `profileFolder`, Culvert's relay and agent each leave a CPU profile in it when they end.
   */
  constructor(servicePort, { protocol = "http", roundTripMs = 0, build = culvertPath, profileFolder } = {}) {
    Object.assign(this, { servicePort, protocol, roundTripMs, build, profileFolder });
    live.add(this);
  }

  /** `logToFile` keeps an access log out of this process, which would spend the shared cores on reading it. */
  run(name, command, args, { env, logToFile, ...options } = {}) {
    const log = logToFile && openSync(this.write(`${name}.log`, ""), "a");
    const started = startProcess(command, args, {
      ...(log && { stdio: ["ignore", log, log] }),
      ...options,
      env: { ...cleanEnv, XDG_CONFIG_HOME: this.folder, ...env },
    });
    if (log) closeSync(log);
    this.processes.set(name, Object.assign(started, { logToFile }));
    return started;
  }

  #outputOf(name) {
    const { logToFile, output } = this.processes.get(name);
    return logToFile ? readFileSync(join(this.folder, `${name}.log`), "utf8") : output;
  }

  /** Resolves once a process has printed this. */
  async logged(name, pattern) {
    const { child } = this.processes.get(name);
    await until(
      () => pattern.test(this.#outputOf(name)) || child.exitCode !== null,
      `${pattern} from ${name}`,
    );
    this.assertAlive();
  }

  culvert(name, args, options = {}) {
    this.isCulvert = true;
    const profiled = this.profileFolder && /relay|agent/.test(name);
    const flags = profiled ? ["--cpu-prof", `--cpu-prof-dir=${join(this.profileFolder, name)}`] : [];
    return this.run(name, process.execPath, [...flags, this.build, ...args], options);
  }

  /** Starts a file of programs/, and resolves to the number in its `ready` line. */
  async program(name, file, args = []) {
    const path = fileURLToPath(new URL(`programs/${file}`, import.meta.url));
    const started = this.run(name, process.execPath, ["--import", "tsx", path, ...args.map(String)]);
    return Number((await started.waitFor(/^ready (\d+)\n/m))[1]);
  }

  write(name, text) {
    writeFileSync(join(this.folder, name), text);
    return join(this.folder, name);
  }

  /** The port that an agent dials, to reach its server's. */
  async linkTo(port) {
    return this.roundTripMs ? this.program("link", "long-link.ts", [port, this.roundTripMs]) : port;
  }

  assertAlive() {
    for (const [name, { child }] of this.processes) {
      if (child.exitCode !== null || child.signalCode)
        throw new Error(`${name} has ended:\n${this.#outputOf(name).slice(-2000)}`);
    }
  }

  /** The options with which a client connects to it. */
  address() {
    const tls = this.site && { servername: new URL(this.site.url).hostname, ca: this.site.authority.cert };
    return { host: "127.0.0.1", port: this.port, ...tls };
  }

  /** The head of the site's reply on a connection that is kept alive, to a GET or to a PUT of the file `upload`. */
  async head(path, upload = undefined) {
    const length = upload && { "content-length": statSync(upload).size };
    const headers = { ...this.headers, ...length, connection: "keep-alive" };
    const method = upload ? "PUT" : "GET";
    const outgoing = openRequest(this.site.url + path, { ...this.address(), method, headers });
    if (upload) createReadStream(upload).pipe(outgoing);
    else outgoing.end();
    const [response] = await once(outgoing, "response");
    await once(response.resume(), "end");
    outgoing.destroy();
    return { status: response.statusCode, headers: response.headers, rawHeaders: response.rawHeaders };
  }

  /** Resolves once the service answers through it. */
  async reachable() {
    const origin = this.site?.url ?? `http://${loopback(this.port)}`;
    const ask = () => request(`${origin}/small`, { ...this.address(), headers: this.headers });
    const answered = async () => (await ask()).text === smallBody;
    await until(answered, "a first reply").finally(() => this.assertAlive());
  }

  async end(name) {
    const started = this.processes.get(name);
    if (!this.processes.delete(name)) return;
    // SIGKILL would leave the children of nginx and sshd behind.
    const impatience = setTimeout(() => started.stop("SIGKILL"), this.profileFolder ? 30_000 : 3000);
    await started.stop();
    clearTimeout(impatience);
  }

  async stop() {
    while (this.processes.size > 0) await this.end([...this.processes.keys()].at(-1));
    live.delete(this);
    for (const close of this.closers) close();
  }
}

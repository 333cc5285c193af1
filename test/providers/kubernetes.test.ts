import { createHmac, randomBytes } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { Agent } from "node:http";
import { buffer } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { lookupLocalhost, request, startService } from "../harness/http.ts";
import { startCulvert } from "../harness/process.ts";
import { connectWebSocket, webSocketServer } from "../harness/sockets.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";
import { startApiServer } from "./api-server.ts";
import { backend, ingress, metadata, moduleSet, service } from "./objects.ts";

let stack;
let blue;
let green;

beforeAll(async () => {
  const named = (name) =>
    startService(async (incoming, response) =>
      response.end(Buffer.concat([Buffer.from(name), await buffer(incoming)])),
    );
  [stack, blue, green] = await Promise.all([startStack(), named("blue"), named("green")]);
  webSocketServer({ server: green.server }).on("connection", (socket) =>
    socket.on("message", (data) => socket.send(data)),
  );
});
afterAll(() => stack.stop());

const get = (name, path, options) => request(stack.url(name, path), options);
const serves = (name, text, path) =>
  until(async () => (await get(name, path)).text === text, `${name}: ${text}`);
const logged = (agent, event, name) => agent.output.split(` ${event} endpoint-id=${name}`).length - 1;
const start = (api, ...args) =>
  startCulvert(["start", "--k8s", "--k8s-kubeconfig", api.kubeconfig, ...stack.connect(), ...args]);

describe.concurrent("the Kubernetes provider", () => {
  test("follows Services through pages, bookmarks, expiry and an outage", async () => {
    const api = await startApiServer();
    api.refuse = (plural) => plural === "ngrokmodulesets" && 404;
    api.expireNextPage = true;
    for (const name of ["a", "b", "c"]) api.put("services", service(name, blue.port));
    api.put("services", service("doomed", blue.port, "http/doomed"));
    api.put("services", service("last", blue.port, "https/last.localhost"));
    const agent = start(api);
    await agent.waitFor(/serving/);
    await Promise.all([serves("last", "blue"), serves("doomed", "blue")]);
    expect(agent.output).not.toContain(" warn ");

    const lists = () => api.requests.filter(({ plural, watch }) => plural === "services" && !watch).length;
    const before = lists();
    const bookmark = api.endWatches();
    api.put("services", service("a", green.port, "https/resumed"));
    await serves("resumed", "green");
    expect(api.requests).toContainEqual(
      expect.objectContaining({ plural: "services", resourceVersion: bookmark }),
    );
    expect(lists()).toBe(before);

    await api.stop();
    await agent.waitFor(/cannot read services: nothing is listening there; keeping the last state/);
    await serves("doomed", "blue");
    api.remove("services", "shop/doomed");
    api.put("services", service("b", green.port, "https/late"));
    api.compact();
    await api.resume();
    await serves("late", "green");
    await agent.waitFor(/closed endpoint-id=doomed/);

    api.refuse = () => 503;
    api.endWatches();
    await agent.waitFor(/cannot read services: the API answered 503/);
    await serves("last", "blue");
    expect(logged(agent, "connected", "last")).toBe(1);
    expect(await agent.stop()).toBe(0);
    await api.stop();
  });
});

describe.concurrent("Ingresses", () => {
  let api;
  let agent;

  beforeAll(async () => {
    api = await startApiServer();
    api.put("services", service("blue", blue.port));
    agent = start(api, "--k8s-namespace", "shop");
    await agent.waitFor(/following the kubernetes provider/);
  });
  afterAll(() => agent.stop().then(api.stop));

  test("routes an Ingress's paths, with bodies and WebSockets", async () => {
    const dead = await startService();
    dead.server.close();
    for (const [name, { port }] of Object.entries({ blue, green, dead }))
      api.put("services", service(name, port));
    const paths = { "/api": "green", "=/api/blue": "blue", "/absent": "absent", "/dead": "dead" };
    api.put(
      "ingresses",
      ingress("site", "site.localhost", paths, "", {
        defaultBackend: backend("blue", { number: blue.port }),
      }),
    );
    api.put("ingresses", ingress("narrow", "narrow.localhost", { "/only": "blue" }));
    await Promise.all([serves("site", "blue"), serves("narrow", "blue", "/only")]);
    const pool = new Agent({ keepAlive: true, maxSockets: 1 });
    const seen = [];
    for (const path of ["/api", "/apix", "/api/x?y", "/api/blue", "/api/blue/", "/absent", "/dead", "/"]) {
      const { status, text } = await get("site", path, { agent: pool });
      seen.push(status === 200 ? text : status);
    }
    expect(seen).toEqual(["green", "blue", "green", "blue", "green", 503, 502, "blue"]);
    expect((await get("narrow")).json().code).toBe("ERR_CULVERT_PATH_NOT_ROUTED");
    const body = randomBytes(2_000_000);
    expect((await get("site", "/api", { method: "POST", body })).bytes.subarray(5).equals(body)).toBe(true);
    const socket = connectWebSocket(stack.url("site", "/api/live").replace("http", "ws"), {
      lookup: lookupLocalhost,
    });
    await once(socket, "open");
    socket.send("hello");
    expect(`${(await once(socket, "message"))[0]}`).toBe("hello");
    socket.close();
    pool.destroy();
    expect(new Set(api.requests.map(({ namespace }) => namespace))).toEqual(new Set(["shop"]));
  });

  test("serves an Ingress only with its modules and their Secrets", async () => {
    api.put("ingresses", ingress("hooks", "hooks.localhost", { "/": "blue" }, "headers, signed"));
    api.put("ngrokmodulesets", moduleSet("headers", { headers: { response: { add: { "x-set": "yes" } } } }));
    await agent.waitFor(
      /Ingress shop\/hooks: the module set shop\/signed was not found; the Ingress is not served/,
    );
    const webhookVerification = { provider: "github", secret: { name: "hook", key: "secret" } };
    api.put("ngrokmodulesets", moduleSet("signed", { webhookVerification }));
    await agent.waitFor(/the key secret of the Secret shop\/hook was not found/);
    expect((await get("hooks")).status).not.toBe(200);
    expect(logged(agent, "connected", "hooks")).toBe(0);

    const deliver = (secret) => {
      const signature = `sha256=${createHmac("sha256", secret).update("{}").digest("hex")}`;
      return get("hooks", "/", { method: "POST", body: "{}", headers: { "x-hub-signature-256": signature } });
    };
    for (const secret of ["first-s3cret", "second-s3cret"]) {
      api.put("secrets", { metadata: metadata("hook"), data: { secret: btoa(`${secret}\n`) } });
      await until(async () => (await deliver(secret)).status === 200);
    }
    expect((await deliver("second-s3cret")).headers["x-set"]).toBe("yes");
    expect((await deliver("first-s3cret")).status).toBe(403);

    api.remove("ngrokmodulesets", "shop/signed");
    await until(() => logged(agent, "closed", "hooks") === 2);
    expect(logged(agent, "connected", "hooks")).toBe(2);
    const asked = api.requests
      .filter(({ plural }) => plural === "secrets")
      .map(({ fieldSelector }) => fieldSelector);
    expect(new Set(asked)).toEqual(new Set(["metadata.name=hook"]));
    expect(agent.output).not.toContain("s3cret");
  });

  test("a reload names the line of a broken kubeconfig, but not its content", async () => {
    writeFileSync(api.kubeconfig, "users:\n  - token: s3cret\n bad: [\n");
    agent.child.kill("SIGHUP");
    await agent.waitFor(/kubeconfig:3: it is not a valid kubeconfig; the last good configuration stays/);
    expect(agent.output).not.toContain("s3cret");
  });
});

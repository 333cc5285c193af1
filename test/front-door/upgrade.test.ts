// CULVERT_RELEASED_BUILD names the dist/culvert.js of an earlier release.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { domain, hasManyLoopbacks, initSite, placeCertificate } from "../deploy/site.ts";
import { makeAuthority } from "../harness/certificates.ts";
import { echo, request, startService } from "../harness/http.ts";
import { culvertPath, startCulvert } from "../harness/process.ts";
import { until } from "../harness/wait.ts";
import { allowOnly, make } from "../ports/clients.ts";
import { metricOf } from "./deployment.ts";

const released = process.env.CULVERT_RELEASED_BUILD;
const login = { authorization: `Basic ${btoa("ann:password-1")}` };
/** The last steps go back to the release. */
const orders = [
  ["edge", "relay-1", "relay-2"],
  ["relay-1", "relay-2", "edge"],
].map((order) => [...order.map((part) => [part, culvertPath]), [order[0], released]]);

test.skipIf(!released || !hasManyLoopbacks).each(orders.map((steps) => [steps[0][0], steps]))(
  "a rolling upgrade that begins with %s skips no policy",
  async (_first, steps) => {
    const leaked = [];
    const service = await startService((incoming, response) => {
      if (incoming.url !== "/allowed") leaked.push(incoming.url);
      return echo(incoming, response);
    });
    const authority = makeAuthority();
    const site = await initSite(["--own-certificate"], released);
    site.trusted = authority.certPath;
    placeCertificate(site.folder, authority.issue("site", `DNS:${domain},DNS:*.${domain}`));
    const parts = {};
    onTestFinished(async () => {
      service.close();
      await Promise.all(Object.values(parts).map((part) => part.stop("SIGKILL")));
    });
    async function run(name, command) {
      await parts[name]?.stop();
      const args =
        name === "edge"
          ? ["edge", "--vars", "edge.env", "--state", "../state"]
          : ["relay", "--config.path", `${name}.yaml`];
      parts[name] = startCulvert(args, { ...site.options(), command });
      await parts[name].waitFor(/(edge|relay) ready/);
    }
    const send = (ip, name, path, { headers, ...options } = {}) => {
      const servername = `${name}.${domain}`;
      const settings = { servername, ca: authority.cert, signal: AbortSignal.timeout(10_000), ...options };
      return request(`https://${ip}:${site.port}${path}`, {
        ...settings,
        headers: { host: `${servername}:${site.port}`, ...headers },
      });
    };
    await run("edge", released);
    await Promise.all(["relay-1", "relay-2"].map((name) => run(name, released)));

    const [, apiKey] = /CULVERT_API_KEY=(.*)/.exec(readFileSync(join(site.folder, "edge.env"), "utf8"));
    const headers = {
      authorization: `Bearer ${apiKey}`,
      "ngrok-version": "2",
      "content-type": "application/json",
    };
    const api = {
      call: (method, path, body) =>
        send(site.ips[0], "culvert-api", path, { method, headers, body: JSON.stringify(body) }),
    };
    const { token } = await make(api, "/credentials");
    const { id } = await make(api, "/endpoint_configurations", {
      type: "https",
      ip_policy: await allowOnly(api, "127.0.0.9/32"),
    });
    await make(api, "/reserved_domains", { domain: `*.${domain}`, https_endpoint_configuration_id: id });
    // An old agent and a new one stay with each relay.
    const names = [];
    for (const [age, command] of Object.entries({ old: released, new: culvertPath })) {
      for (const [index, ip] of site.ips.entries()) {
        const name = `${age}-${index}`;
        const flags = [
          "--connect.url",
          `http://${ip}:8001`,
          "--connect.token",
          token,
          "--basic-auth",
          "ann:password-1",
        ];
        parts[name] = startCulvert(["agent", "http", name, `${service.port}`, ...flags], {
          ...site.options(),
          command,
        });
        names.push(name);
      }
    }

    const inside = { localAddress: "127.0.0.9" };
    const kinds = [
      ["/allowed", 200, { ...inside, headers: login }],
      ["/no-password", 401, inside],
      ["/wrong-address", 403, { headers: login }],
    ];
    let sent = 0;
    /** Every kind of request, for every name at every relay, by Host and by header. True if all were answered well. */
    async function sweep() {
      const tries = site.ips.flatMap((ip) =>
        names.flatMap((name) =>
          kinds.flatMap(([path, status, options]) =>
            [
              send(ip, name, path, options),
              send(ip, "other", path, {
                ...options,
                headers: { ...options.headers, "x-piko-endpoint": name },
              }),
            ].map((reply) =>
              reply.then(
                (got) => got.status === status,
                () => false,
              ),
            ),
          ),
        ),
      );
      sent += tries.length;
      return (await Promise.all(tries)).every(Boolean);
    }
    await until(sweep);
    const decided = (ip) =>
      metricOf({ admin: `http://${ip}:8002` }, 'culvert_front_door_requests_total{decided_by="relay"}');
    for (const [index, [name, command]] of steps.entries()) {
      let restarted = false;
      await Promise.all([
        run(name, command).then(() => (restarted = true)),
        until(async () => (await sweep()) && restarted, name, 90_000),
      ]);
      expect(leaked).toEqual([]);
      if (index === 2)
        for (const ip of site.ips) await until(async () => (await sweep()) && (await decided(ip)) > 0);
    }
    expect(leaked, `of ${sent}`).toEqual([]);
  },
  300_000,
);

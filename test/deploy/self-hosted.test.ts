import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { freePort, request, startService } from "../harness/http.ts";
import { hasPebble, startPebble } from "../harness/pebble.ts";
import { culvertPath, startCulvert, startProcess, tempFolder } from "../harness/process.ts";
import { until } from "../harness/wait.ts";
import { domain, hasManyLoopbacks, initSite } from "./site.ts";

describe.skipIf(!hasManyLoopbacks || (!hasPebble && !process.env.CI))(
  "a self-hosted site, from init's files and printed steps",
  () => {
    const home = tempFolder();
    let site, pebble, edge, relays, service;

    const options = () => site.options({ env: { XDG_CONFIG_HOME: home } });
    const get = (ip, name, path = "/") => {
      const servername = `${name}.${domain}`;
      const headers = { host: `${servername}:${site.port}` };
      return request(`https://${ip}:${site.port}${path}`, { servername, ca: pebble.root, headers });
    };
    const servedAt = (ip) => until(async () => (await get(ip, "app")).status === 200, `app at ${ip}`);

    beforeAll(async () => {
      const acmePort = await freePort();
      site = await initSite(["--accept-terms", "--acme-directory", `https://127.0.0.1:${acmePort}/dir`]);
      // The authority checks each name at the second machine, whichever relay ordered.
      pebble = await startPebble(site.httpPort, { port: acmePort, address: site.ips[1] });
      site.trusted = join(tempFolder(), "trusted.pem");
      writeFileSync(site.trusted, pebble.directoryRoot + pebble.root);
      edge = await site.startEdge();
      relays = await Promise.all(["relay-1", "relay-2"].map((name) => site.startRelay(name)));
      service = await startService();
      return () => service.close();
    });

    test("the doctor finds nothing wrong", async () => {
      await until(() => get(site.ips[0], "culvert-api"), "the first certificate");
      const { code, problems, findings } = await site.doctor();
      expect([code, problems]).toEqual([0, []]);
      expect(findings.filter(({ check }) => check === "relay")).toHaveLength(2);
    });

    test("the last step serves a service over https, at both relays", async () => {
      const shell = async (line) => {
        const script = `culvert() { "$0" "${culvertPath}" "$@"; }; ${line}`;
        const run = startProcess("sh", ["-c", script, process.execPath], options());
        expect(await run.exited, run.output).toBe(0);
        return run.stdout;
      };
      let token;
      for (const [line] of site.steps.matchAll(/culvert (config|api) .*/g)) {
        const printed = await shell(line.replace("TOKEN", token));
        if (line.startsWith("culvert api")) token = JSON.parse(printed).token;
      }
      const agent = startCulvert(["http", `${service.port}`, "--domain", `app.${domain}`], options());
      await agent.waitFor(new RegExp(`https://app\\.${domain}:${site.port}`));
      for (const ip of site.ips) {
        const seen = (await get(ip, "app", "/path?q=1")).json();
        expect(seen).toMatchObject({ url: "/path?q=1", headers: { "x-forwarded-proto": "https" } });
      }
    });

    test("the edge has no development or debugging route", async () => {
      const paths = ["/cdn-cgi/handler/scheduled", "/cdn-cgi/explorer/api", "/__scheduled", "/json/list"];
      for (const path of paths) {
        expect((await get(site.ips[0], "app", path)).json().url).toBe(path);
        const direct = await request(`http://${site.ips[0]}:8080${path}`);
        expect(direct.json().code).toMatch(/^ERR_CULVERT_/);
      }
    });

    test("a probe needs the edge secret", async () => {
      const url = `http://${site.ips[0]}:8080/_culvert/v1/link/doctor/probe`;
      const answer = await request(url, { method: "POST", body: '{"nodeId":"relay-1"}' });
      expect(answer.json().code).toBe("ERR_CULVERT_BAD_SIGNATURE");
    });

    test("the token and the certificates outlast a crash of every part, and a change of secret", async () => {
      await Promise.all([edge, ...relays].map((part) => part.stop("SIGKILL")));
      await pebble.stop();
      await until(
        async () => !(await request(`http://${site.ips[0]}:8080/`).catch(() => false)),
        "workerd to end",
      );
      // They come back halfway through a rotation: only relay-2 still signs with the old secret.
      const path = join(site.folder, "edge.env");
      const [line, old] = /CULVERT_EDGE_SECRET=(.*)/.exec(readFileSync(path, "utf8"));
      const fresh = "the-new-edge-secret-of-this-test";
      const lines = `CULVERT_EDGE_SECRET=${fresh}\nCULVERT_EDGE_PREVIOUS_SECRET=${old}`;
      writeFileSync(path, readFileSync(path, "utf8").replace(line, lines));
      await site.startEdge();
      await Promise.all([
        site.startRelay("relay-1", ["--edge.secret", fresh, "--edge.previous-secret", old]),
        site.startRelay("relay-2", ["--edge.previous-secret", fresh]),
      ]);
      for (const ip of site.ips) expect(await servedAt(ip)).toBe(true);
    });
  },
);

import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { makeAuthority } from "../harness/certificates.ts";
import { request, startService } from "../harness/http.ts";
import { runCulvert, tempFolder } from "../harness/process.ts";
import { tlsServer } from "../harness/sockets.ts";
import { domain, hasManyLoopbacks, initSite, placeCertificate } from "./site.ts";

const problem = (level, check, text, fix) => ({
  level,
  check,
  text: expect.stringContaining(text),
  fix: expect.stringContaining(fix),
});

describe.skipIf(!hasManyLoopbacks)("culvert doctor", () => {
  const authority = makeAuthority();
  const wildcard = authority.issue(domain, `DNS:${domain},DNS:*.${domain}`);
  let site, edge;

  /** A copy of the operator's folder, with one file edited. */
  const edited = (file, pattern, replacement) => {
    const copy = tempFolder();
    cpSync(site.folder, copy, { recursive: true });
    writeFileSync(join(copy, file), readFileSync(join(copy, file), "utf8").replace(pattern, replacement));
    return copy;
  };
  const withVariable = (name, value) => edited("edge.env", new RegExp(`${name}=.*`), `${name}=${value}`);
  /** Puts a server with this certificate at one more address of the name that agents use. */
  const withThirdMachine = async (last, { cert, key }) => {
    const ip = `${site.network}.${last}`;
    const server = tlsServer({ cert, key }, (socket) => socket.destroy());
    await once(server.listen(site.port, ip), "listening");
    return site.doctor({ dns: { [domain]: [...site.ips, ip] } }).finally(() => server.close());
  };

  beforeAll(async () => {
    site = await initSite(["--own-certificate"]);
    site.trusted = authority.certPath;
    placeCertificate(site.folder, wildcard);
    edge = await site.startEdge();
    await Promise.all(["relay-1", "relay-2"].map((name) => site.startRelay(name)));
  });

  test("passes a sound site, shows no secret, and leaves no token behind", async () => {
    const { code, output } = await runCulvert(["doctor"], site.options());
    expect([code, output.match(/^(warn(?! +node)|FAIL).*/gm)]).toEqual([0, null]);
    const checks = new Set(output.match(/(?<=^(?:ok|warn) +)\w+/gm));
    expect([...checks]).toEqual([
      "settings",
      "node",
      "dns",
      "certificate",
      "edge",
      "secrets",
      "clock",
      "relay",
      "tunnel",
    ]);
    expect(output).not.toMatch(/[\da-f]{64}/);
    const [, key] = /API_KEY=(.*)/.exec(readFileSync(join(site.folder, "edge.env"), "utf8"));
    const headers = { authorization: `Bearer ${key}`, "ngrok-version": "2" };
    const listed = await request(`http://${site.ips[0]}:8080/_culvert/api/credentials`, { headers });
    expect(listed.json().credentials).toEqual([]);
  });

  describe.concurrent("finds", () => {
    test("no wildcard record", async () => {
      const dns = { [`*.${domain}`]: [], [`culvert-api.${domain}`]: site.ips };
      expect(await site.doctor({ dns })).toMatchObject({
        code: 1,
        problems: [
          problem("fail", "dns", "not in DNS", `*.${domain}`),
          problem("warn", "dns", `tcp.${domain}`, "TCP addresses"),
          problem("fail", "tunnel", "not in DNS", "wildcard"),
        ],
      });
    });

    test("a record that leads to no relay", async () => {
      const { problems } = await site.doctor({ dns: { [domain]: [...site.ips, `${site.network}.9`] } });
      expect(problems).toEqual([problem("fail", "certificate", ".9: nothing is listening", `${site.port}`)]);
    });

    test("a certificate for another name", async () => {
      const { problems } = await withThirdMachine(10, authority.issue("other.test"));
      expect(problems).toEqual([problem("fail", "certificate", "for another name", "lists this name")]);
    });

    test("a certificate from an unknown authority", async () => {
      const { problems } = await withThirdMachine(11, makeAuthority("Stranger").issue(domain));
      expect(problems).toEqual([problem("fail", "certificate", "not trusted", "fullchain.pem")]);
    });

    test("an expired certificate", async () => {
      const signer = ["-CA", authority.certPath, "-CAkey", authority.keyPath];
      const asked = execFileSync("openssl", [
        "req",
        "-new",
        "-key",
        wildcard.keyPath,
        "-subj",
        `/CN=${domain}`,
      ]);
      const cert = execFileSync("openssl", ["x509", "-req", ...signer, "-days", "0"], {
        input: asked,
        stdio: "pipe",
      });
      const { problems } = await withThirdMachine(12, { cert, key: wildcard.key });
      expect(problems).toEqual([problem("fail", "certificate", "has expired", "Renew")]);
    });

    test("a clock that is far off, by which the certificates are also due", async () => {
      const { problems } = await site.doctor({ env: { TEST_CLOCK_MS: `${45 * 3600_000}` } });
      expect(problems).toContainEqual(problem("warn", "certificate", "valid until", "Renew"));
      expect(problems.filter(({ level }) => level === "fail")).toEqual([
        problem("fail", "clock", "this machine", "set-ntp"),
      ]);
    });

    test("a clock that is drifting", async () => {
      const { code, problems } = await site.doctor({ env: { TEST_CLOCK_MS: "40000" } });
      expect([code, problems]).toEqual([0, [problem("warn", "clock", "ahead of the edge", "set-ntp")]]);
    });

    test("another edge secret", async () => {
      const { problems } = await site.doctor({ at: withVariable("EDGE_SECRET", "x".repeat(32)) });
      expect(problems).toEqual([
        problem("fail", "secrets", "relay-1.yaml", "edge.secret"),
        problem("fail", "secrets", "relay-2.yaml", "edge.secret"),
        problem("fail", "secrets", "refuses the CULVERT_EDGE_SECRET", "secret bulk"),
        problem("warn", "tunnel", "not tried", "edge"),
      ]);
    });

    test("another storage key", async () => {
      const { problems } = await site.doctor({ at: withVariable("STORAGE_KEY", "x".repeat(32)) });
      expect(problems).toEqual([problem("fail", "secrets", "CULVERT_STORAGE_KEY", "Do not deploy")]);
    });

    test("another API key", async () => {
      const { problems } = await site.doctor({ at: withVariable("API_KEY", "x".repeat(32)) });
      expect(problems).toEqual([problem("fail", "secrets", "CULVERT_API_KEY", "current API key")]);
    });

    test("a mistake in a relay's file, and a file that all can read", async () => {
      const at = edited("relay-2.yaml", "node_id", "node_di");
      chmodSync(join(at, "edge.env"), 0o644);
      expect((await site.doctor({ at })).problems).toEqual([
        problem("warn", "secrets", "edge.env", "chmod 600"),
        problem("fail", "settings", "node_di", ""),
      ]);
    });

    test("a connect URL at which no relay takes agents", async () => {
      const { problems } = await site.doctor({
        at: withVariable("CONNECT_URL", `http://${site.ips[0]}:8002`),
      });
      expect(problems).toEqual([problem("fail", "tunnel", "no tunnel opened", "")]);
    });
  });

  test("finds what is wrong with each relay, as the edge sees it", async () => {
    const stranger = await startService();
    // It shows the relay behind it with a slow clock.
    const slow = await startService(async ({ headers }, response) => {
      const reply = await request(`http://${site.ips[1]}:8000`, { headers });
      const date = new Date(Date.now() - 40_000).toUTCString();
      response.writeHead(reply.status, { ...reply.headers, date }).end(reply.bytes);
    });
    const another = (id, last, flags, world) => {
      const text = readFileSync(join(site.folder, "relay-2.yaml"), "utf8");
      const own = text.replaceAll(`bind_addr: ${site.ips[1]}:`, `bind_addr: ${site.network}.${last}:`);
      writeFileSync(join(site.folder, `relay-${id}.yaml`), own.replace("relay-2", id), { mode: 0o600 });
      return site.startRelay(`relay-${id}`, flags, world);
    };
    const relays = await Promise.all([
      another("closed", 21, ["--proxy.advertise-url", `http://${site.network}.21:8009`]),
      another("deaf", 22, ["--cluster.secret", "another-cluster-secret"]),
      another("late", 23, [], { env: { TEST_CLOCK_MS: "-300000" } }),
      another("misplaced", 24, ["--proxy.advertise-url", stranger.url]),
      another("slow", 25, ["--proxy.advertise-url", slow.url]),
    ]);
    const { problems } = await site.doctor();
    await Promise.all(relays.map((relay) => relay.stop("SIGKILL")));
    for (const service of [stranger, slow]) service.close();
    expect(problems).toEqual([
      problem("fail", "relay", "late is not linked", "the right time"),
      problem("fail", "relay", "cannot reach closed", "advertise_url"),
      problem("fail", "relay", "deaf does not hear", "gossip"),
      problem("fail", "relay", "not from misplaced", "advertise_url"),
      problem("warn", "clock", "behind the edge", "set-ntp"),
    ]);
  }, 120_000);

  test("finds an edge that is down", async () => {
    await edge.stop();
    const { problems } = await site.doctor();
    expect(problems[0]).toEqual(problem("fail", "edge", "cannot reach the edge", "culvert-edge"));
  });
});

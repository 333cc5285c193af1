import { execFileSync, spawnSync } from "node:child_process";
import { copyFileSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { makeAuthority } from "../harness/certificates.ts";
import { culvertPath, root, runCulvert, tempFolder } from "../harness/process.ts";
import { placeCertificate } from "./site.ts";

const deploy = join(root, "relay/deploy");
/** A tool that is there but broken fails its tests, and does not skip them. */
const isInstalled = (command) => !spawnSync(command, ["--help"]).error;
const run = (command, args, options = {}) => spawnSync(command, args, { encoding: "utf8", ...options });

async function init() {
  const folder = tempFolder();
  await runCulvert([
    "init",
    "self-hosted",
    "example.com",
    "--relay",
    "203.0.113.1",
    "--accept-terms",
    "--out",
    folder,
  ]);
  return folder;
}

describe.skipIf(process.platform !== "linux")("systemd", () => {
  test.skipIf(!isInstalled("systemd-analyze"))("has nothing to say against the units", () => {
    const units = ["relay", "edge"].map((name) => join(deploy, `systemd/culvert-${name}.service`));
    const { status, stderr } = run("systemd-analyze", ["verify", ...units]);
    expect([status, stderr.match(/.*culvert.*/g)]).toEqual([0, null]);
  });

  describe("install.sh, with stand-ins for the commands that would change this machine", () => {
    const [target, bin] = [tempFolder(), tempFolder()];
    const env = { PATH: `${bin}:${process.env.PATH}`, DESTDIR: target };
    const install = (cwd) =>
      run("sh", [join(deploy, "systemd/install.sh"), "relay-1.yaml", "edge.env"], { cwd, env });
    const installed = (name) => join(target, "etc/culvert", name);
    let first;

    beforeAll(async () => {
      const script = (name, line) => writeFileSync(join(bin, name), `#!/bin/sh\n${line}\n`, { mode: 0o755 });
      for (const name of ["useradd", "chgrp", "systemctl"]) script(name, `echo ${name} "$@"`);
      script("culvert", `exec "${process.execPath}" "${culvertPath}" "$@"`);
      first = install(await init());
    });

    test("starts the edge before the relay, and keeps the storage key from the relay", () => {
      expect(first.stdout.match(/systemctl restart.*/g), first.stderr).toEqual([
        "systemctl restart culvert-edge",
        "systemctl restart culvert-relay",
      ]);
      const modes = ["relay.yaml", "edge.env"].map((name) => statSync(installed(name)).mode & 0o777);
      expect(modes).toEqual([0o640, 0o600]);
    });

    test("refuses to replace the storage key", async () => {
      const before = readFileSync(installed("edge.env"), "utf8");
      const { status, stderr } = install(await init());
      expect([status, stderr]).toEqual([1, expect.stringContaining("another storage key")]);
      expect(readFileSync(installed("edge.env"), "utf8")).toBe(before);
    });

    test("leaves a hook that takes certbot's files", () => {
      const [certificate, live] = [makeAuthority(), tempFolder()];
      placeCertificate(live, certificate);
      execFileSync(installed("take-certificate.sh"), { env: { ...env, RENEWED_LINEAGE: join(live, "tls") } });
      expect(readFileSync(installed("tls/privkey.pem"), "utf8")).toBe(certificate.key);
    });
  });
});

const compose =
  run("docker", ["compose", "version"]).status === 0 ? ["docker", "compose"] : ["docker-compose"];

test.skipIf(!isInstalled(compose[0]))("Compose takes the compose file", () => {
  const folder = tempFolder();
  copyFileSync(join(deploy, "compose.yaml"), join(folder, "compose.yaml"));
  const { status, stdout, stderr } = run(compose[0], [...compose.slice(1), "config"], { cwd: folder });
  expect(status, stderr).toBe(0);
  expect(Object.keys(parse(stdout).services)).toEqual(["edge", "relay"]);
});

test("the manual lists every variable that the worker reads", () => {
  const sources = readdirSync(join(root, "worker"), { recursive: true })
    .filter((name) => /(?<!\.test)\.ts$/.test(name))
    .map((name) => join("worker", name));
  const read = (path) => readFileSync(join(root, path), "utf8");
  const names = [...sources, "shared/edge-variables.ts"].flatMap(
    (path) => read(path).match(/(?<=env\.|env, "|[{,] )CULVERT_[A-Z_]+/g) ?? [],
  );
  const manual = read("docs/cloudflare.md");
  expect(names).toContain("CULVERT_SHARDS");
  expect(names.filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
});

test("the chart is for this release", () => {
  const read = (path) => parse(readFileSync(join(root, path), "utf8"));
  expect(read("relay/deploy/helm/Chart.yaml").appVersion).toBe(read("package.json").version);
});

describe.skipIf(!isInstalled("helm"))("the Helm chart", () => {
  const chart = join(deploy, "helm");
  const template = ["template", "relays", "--kube-version", "1.30.0"];
  const required = { image: { repository: "registry.example.com/culvert" }, secretName: "culvert" };
  const helm = (args, values) =>
    run("helm", [...args, chart, "--values", "-"], { input: JSON.stringify(values) });

  async function render(values) {
    const { status, stdout, stderr } = helm(template, { ...required, ...values });
    expect(status, stderr).toBe(0);
    const objects = parseAllDocuments(stdout).map((document) => document.toJS());
    const all = (kind) => objects.filter((object) => object.kind === kind);
    const folder = tempFolder();
    mkdirSync(join(folder, "config"));
    writeFileSync(join(folder, "config/relay.yaml"), all("ConfigMap")[0].data["relay.yaml"]);
    const env = { POD_NAME: "relays-culvert-1", CULVERT_EDGE_SECRET: "the-edge-secret-of-this-test" };
    const checked = await runCulvert(["config", "check", "config/relay.yaml", "--config.expand-env"], {
      cwd: folder,
      env,
    });
    expect(checked.code, checked.output).toBe(0);
    return { all, config: JSON.parse(checked.stdout), pod: all("StatefulSet")[0].spec.template.spec };
  }

  test("passes lint, and names a value that is missing", () => {
    expect(helm(["lint", "--strict"], required).status).toBe(0);
    expect(helm(template, { image: required.image }).stderr).toContain("secretName is required");
  });

  test("joins through the headless service, and outwaits a drain", async () => {
    const { all, config, pod } = await render({ drain: { graceSeconds: 120 } });
    const headless = all("Service").find(({ spec }) => spec.clusterIP === "None");
    expect(config.cluster).toMatchObject({ node_id: "relays-culvert-1", join: [headless.metadata.name] });
    expect(pod.terminationGracePeriodSeconds).toBe(135);
    expect(pod.containers[0].readinessProbe.httpGet.path).toBe("/ready");
    expect(all("PodDisruptionBudget")[0].spec.maxUnavailable).toBe(1);
  });

  test("gives each relay a URL of its own for an edge", async () => {
    const host = "$".concat("{POD_NAME}.example.com");
    const { all, config, pod } = await render({
      tls: { secretName: "relay-tls", serverName: "connect.example.com" },
      podServices: { enabled: true, annotations: { hostname: host } },
      config: {
        edge: { url: "https://culvert-api.example.com" },
        proxy: { advertise_url: `https://${host}:8443` },
        admin: { auth: { hmac_secret_key: "the-admin-key-of-this-test" } },
      },
    });
    expect(config.proxy).toMatchObject({
      advertise_url: "https://relays-culvert-1.example.com:8443",
      tls: { cert: "tls/tls.crt" },
    });
    const hostnames = all("Service").flatMap(({ metadata }) => metadata.annotations?.hostname ?? []);
    expect(hostnames).toEqual([0, 1, 2].map((index) => `relays-culvert-${index}.example.com`));
    expect(pod.containers[0].livenessProbe.tcpSocket).toEqual({ port: "admin" });
  });
});

import { once } from "node:events";
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { makeAuthority } from "../harness/certificates.ts";
import { startService } from "../harness/http.ts";
import { startCulvert, tempFolder } from "../harness/process.ts";
import { startRelay } from "../harness/relay.ts";
import { connectTls } from "../harness/sockets.ts";
import { until } from "../harness/wait.ts";
import { placeCertificate } from "./site.ts";

const ports = ["proxy", "upstream", "admin"];

test("every port takes a renewed certificate, and keeps the last good one meanwhile", async () => {
  const authority = makeAuthority();
  const folder = tempFolder();
  placeCertificate(folder, authority.issue("first"));
  const [cert, key] = ["fullchain.pem", "privkey.pem"].map((name) => join(folder, "tls", name));
  const flags = ports.flatMap((port) => [`--${port}.tls.cert`, cert, `--${port}.tls.key`, key]);
  const relay = await startRelay(flags, { scheme: "https" });
  const service = await startService();
  const trust = ["--connect.url", relay.upstream, "--connect.tls.root-cas", authority.certPath];
  await startCulvert(["agent", "http", "app", `${service.port}`, ...trust]).waitFor(/serving/);
  const nameAt = async (port) => {
    const socket = connectTls({ host: "127.0.0.1", port: new URL(relay[port]).port, ca: authority.cert });
    await once(socket, "secureConnect");
    const name = socket.getPeerCertificate().subject.CN;
    socket.destroy();
    return name;
  };
  const names = async () => (await Promise.all(ports.map(nameAt))).join();

  const second = authority.issue("second");
  copyFileSync(second.certPath, cert);
  await relay.process.waitFor(/(last good certificate.*){3}/s);
  expect(await names()).toBe("first,first,first");
  copyFileSync(second.keyPath, key);
  await until(async () => (await names()) === "second,second,second");
  expect((await relay.request("app", "/", { ca: authority.cert })).status).toBe(200);
  service.close();
});

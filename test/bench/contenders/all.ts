import { existsSync } from "node:fs";
import { join } from "node:path";
import { findProgram } from "../find-program.ts";
import { caddyAndFrp } from "./caddy.ts";
import { relayPath, twoRelays } from "./culvert.ts";
import { bareWorker, bareWorkerAndRelay, edgePath, edgeWithModules, tcpAddress } from "./edge.ts";
import { frp } from "./frp.ts";
import { nginx, nginxAndFrp } from "./nginx.ts";
import { piko, pikoWithTls, twoPikos } from "./piko.ts";
import { selfHosted, selfHostedSignedIn } from "./self-hosted.ts";
import { ssh } from "./ssh.ts";

const { PIKO_BIN, FRP_DIR } = process.env;

function direct(rig) {
  rig.port = rig.servicePort;
}

function whyNoSsh() {
  if (!findProgram("sshd") || !findProgram("ssh")) return "install OpenSSH's server and client";
  if (process.getuid?.() === 0 && !existsSync("/run/sshd")) return "as root, sshd needs the folder /run/sshd";
}

/** Why each peer cannot run here; falsy if it can. */
export const absences = {
  piko: !(PIKO_BIN && existsSync(PIKO_BIN)) && "set PIKO_BIN to its binary",
  frp:
    !(FRP_DIR && ["frps", "frpc"].every((name) => existsSync(join(FRP_DIR, name)))) &&
    "set FRP_DIR to the folder of frps and frpc",
  ssh: whyNoSsh(),
  nginx: !findProgram("nginx") && "install it",
  caddy: !findProgram("caddy") && "install Caddy 2.8 or later",
};

/** `start` fills a rig. Those with `peers` run only if these are found. Those that are `ours` also run on the other build. */
export const contenders = {
  "self-hosted": { label: "Culvert", start: selfHosted, ours: true },
  "signed-in": { label: "Culvert, signed in", start: selfHostedSignedIn, ours: true },
  "nginx-frp": { label: "nginx + frp", start: nginxAndFrp, peers: ["nginx", "frp"] },
  "caddy-frp": { label: "Caddy + frp", start: caddyAndFrp, peers: ["caddy", "frp"] },
  "piko-tls": { label: "Piko (no check)", start: pikoWithTls, peers: ["piko"] },
  direct: { label: "direct", start: direct },
  culvert: { label: "Culvert relay path", start: relayPath, ours: true },
  address: { label: "Culvert, TCP address", start: tcpAddress, ours: true },
  workers: { label: "Culvert, --workers 2", start: (rig) => relayPath(rig, ["--workers", "2"]), ours: true },
  "culvert-2": { label: "Culvert, two relays", start: twoRelays, ours: true },
  edge: { label: "Culvert edge path", start: edgePath, ours: true },
  modules: { label: "Culvert edge path, modules", start: edgeWithModules, ours: true },
  bare: { label: "bare worker to service", start: bareWorker },
  "bare-relay": { label: "bare worker to relay", start: bareWorkerAndRelay },
  piko: { label: "Piko", start: piko, peers: ["piko"] },
  "piko-2": { label: "Piko, two servers", start: twoPikos, peers: ["piko"] },
  frp: { label: "frp", start: frp, peers: ["frp"] },
  ssh: { label: "ssh -R", start: ssh, peers: ["ssh"] },
  nginx: { label: "nginx (no tunnel)", start: nginx, peers: ["nginx"] },
  node: { label: "empty Node program", start: direct },
};

/** The id of one of ours when it runs on the other build. */
export const onOtherBuild = (id) => `${id}@other`;

export function contenderOf(id) {
  const [kind, other] = id.split("@");
  const contender = contenders[kind];
  return other ? { ...contender, label: `${contender.label} (other build)`, other: true } : contender;
}

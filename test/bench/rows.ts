import { siteBulk, siteRequests } from "./deployed-work.ts";
import { bulk, idleTunnels, launches, mixed, requests, timedDownload } from "./work.ts";

const tunnels = ["culvert", "piko", "frp", "ssh"];
const requestFigures = ["rate", "p50", "p99"];

const bulkRow = (protocol, direction) => ({
  title: ({ bulkMiB }) => `${bulkMiB} MiB ${direction}, ${protocol.toUpperCase()}`,
  work: bulk(direction),
  protocol,
  // To ssh, HTTP is just TCP.
  contenders: [
    "direct",
    "culvert",
    "piko",
    "frp",
    ...(protocol === "http" ? ["nginx", "edge"] : ["ssh", "address"]),
  ],
  figures: ["speed"],
});

export const deployedPeers = ["nginx-frp", "caddy-frp", "piko-tls"];

const deployedRow = (title, work, figures) => ({
  title: () => title,
  work,
  contenders: ["self-hosted", ...deployedPeers],
  figures,
});

/** The path that self-hosters deploy. These rows make the first table. */
export const deployedRows = {
  "tls-small": deployedRow("requests/s, 64 connections", siteRequests(64), requestFigures),
  "tls-one": deployedRow("requests/s, 1 connection", siteRequests(1), requestFigures),
  "tls-http2": deployedRow(
    "requests/s, HTTP/2, 8 connections of 8 streams",
    siteRequests(8, 8),
    requestFigures,
  ),
  "tls-down": deployedRow("MiB/s down", siteBulk("down"), ["speed"]),
  "tls-up": deployedRow("MiB/s up", siteBulk("up"), ["speed"]),
  "tls-oauth": {
    ...deployedRow("requests/s, signed in, 64 connections", siteRequests(64), requestFigures),
    contenders: ["self-hosted", "signed-in"],
  },
};

/** The first figure of a row is the one that its ratios compare. */
export const rows = {
  ...deployedRows,
  small: {
    title: () => "Small requests, 64 connections",
    work: requests(64),
    contenders: ["direct", ...tunnels, "nginx", "workers"],
    figures: requestFigures,
  },
  hop: {
    title: () => "The same across two relays",
    work: requests(64),
    contenders: ["culvert-2", "piko-2"],
    figures: requestFigures,
  },
  latency: {
    title: () => "Small requests, one connection",
    work: requests(1, { maxSeconds: 1 }),
    contenders: ["direct", ...tunnels, "nginx", "edge"],
    figures: ["p50", "p99"],
  },
  "http-down": bulkRow("http", "down"),
  "http-up": bulkRow("http", "up"),
  "tcp-down": bulkRow("tcp", "down"),
  "tcp-up": bulkRow("tcp", "up"),
  "long-link": {
    title: () => "One download, 100 ms round trip between agent and relay",
    work: timedDownload,
    roundTripMs: 100,
    contenders: tunnels,
    figures: ["speed"],
  },
  mixed: {
    title: () => "Small requests on 8 connections beside a download, one tunnel",
    work: mixed,
    contenders: tunnels,
    figures: ["p99", "p50", "rate", "speed"],
  },
  idle: {
    title: ({ tunnels: count }) => `${count.toLocaleString("en")} idle tunnels`,
    work: idleTunnels,
    contenders: ["culvert", "piko"],
    figures: ["perTunnel", "rate", "rateWithTen", "kept"],
  },
  edge: {
    title: () => "Small requests through workerd, 64 connections",
    // Its compiler takes longer to settle.
    work: requests(64, { warmTimes: 3 }),
    contenders: ["bare", "bare-relay", "edge", "modules"],
    figures: requestFigures,
  },
  start: {
    title: () => "Agent, from launch to serving",
    work: launches,
    contenders: ["node", "culvert"],
    figures: ["elapsedMs"],
  },
};

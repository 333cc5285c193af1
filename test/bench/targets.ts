import { bestOf, headings, largestProcessMiB, medianOf } from "./figures.ts";
import { deployedPeers } from "./rows.ts";

const ratio = (figure, ours, theirs) => (row) => medianOf(row[ours], figure) / medianOf(row[theirs], figure);
const toPiko = (figure) => ratio(figure, "culvert", "piko");

function addedLatency(row) {
  const added = (id) => medianOf(row[id], "p50") - medianOf(row.direct, "p50");
  return added("culvert") / added("piko");
}

const memoryTarget = (row, id) => ({
  row,
  what: "largest process, MiB",
  reached: (results) => largestProcessMiB(results[id]),
  atMost: 200,
});

/** No peer signs users in, so that row is held against the peers' rate with a password. */
const deployedTargets = (row, figure, atLeast, { id = "self-hosted", peersRow = row } = {}) => [
  {
    row,
    what: `${headings[figure]} ÷ best peer's${peersRow === row ? "" : ` in ${peersRow}`}`,
    reached: (results, all) => medianOf(results[id], figure) / bestOf(all[peersRow], deployedPeers, figure),
    atLeast,
  },
  memoryTarget(row, id),
];

/** `reached` takes the results of `row` and those of every row, and gives NaN if a contender that it needs did not run. */
export const targets = [
  ...deployedTargets("tls-small", "rate", 2),
  ...deployedTargets("tls-one", "rate", 1.25),
  ...deployedTargets("tls-http2", "rate", 1),
  ...deployedTargets("tls-down", "speed", 1),
  ...deployedTargets("tls-up", "speed", 1),
  ...deployedTargets("tls-oauth", "rate", 1, { id: "signed-in", peersRow: "tls-small" }),
  { row: "small", what: "requests/s ÷ Piko's", reached: toPiko("rate"), atLeast: 1.5 },
  { row: "small", what: "p99 ÷ Piko's", reached: toPiko("p99"), atMost: 1 },
  { row: "hop", what: "requests/s ÷ Piko's", reached: ratio("rate", "culvert-2", "piko-2"), atLeast: 1.5 },
  { row: "latency", what: "added p50 ÷ Piko's", reached: addedLatency, atMost: 1 },
  ...["http-down", "http-up", "tcp-down", "tcp-up"].flatMap((row) => [
    { row, what: "MiB/s ÷ Piko's", reached: toPiko("speed"), atLeast: 1 },
    ...(row.startsWith("tcp")
      ? [
          {
            row,
            what: "MiB/s at a TCP address ÷ frp's",
            reached: ratio("speed", "address", "frp"),
            atLeast: 1,
          },
          {
            row,
            what: "MiB/s through forward ÷ frp's",
            reached: ratio("speed", "culvert", "frp"),
            atLeast: 1,
          },
        ]
      : []),
    memoryTarget(row, "culvert"),
  ]),
  { row: "long-link", what: "MiB/s ÷ Piko's", reached: toPiko("speed"), atLeast: 10 },
  { row: "mixed", what: "p99 ÷ Piko's", reached: toPiko("p99"), atMost: 1 },
  { row: "idle", what: "memory per tunnel ÷ Piko's", reached: toPiko("perTunnel"), atMost: 0.5 },
  {
    row: "idle",
    what: "requests/s ÷ that with 10",
    reached: (row) => medianOf(row.culvert, "kept"),
    atLeast: 0.9,
  },
  ...[
    ["edge", "no modules", 0.85],
    ["modules", "OAuth, headers, events", 0.7],
  ].flatMap(([id, name, atLeast]) => [
    {
      row: "edge",
      what: `${name} ÷ bare worker to relay`,
      reached: ratio("rate", id, "bare-relay"),
      atLeast,
    },
    { row: "edge", what: `${name} ÷ bare worker to service`, reached: ratio("rate", id, "bare"), atLeast },
  ]),
  { row: "start", what: "time ÷ empty Node's", reached: ratio("elapsedMs", "culvert", "node"), atMost: 3 },
];

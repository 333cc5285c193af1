/** A claim is `{ claim, held, detail }`. These judge them from the records of a run. */

function summarise(records) {
  const kinds = new Map();
  for (const { method, endpoint, entry, failure } of records) {
    const kind = `${method} ${endpoint} at ${entry}: ${failure || "slow"}`;
    kinds.set(kind, (kinds.get(kind) ?? 0) + 1);
  }
  return [...kinds].map(([kind, count]) => `\n        ${count} x ${kind}`).join("");
}

/** Holds if there were requests, and every one that failed has the excuse. */
export function failsOnly(claim, records, excused = (_record) => false) {
  const failed = records.filter(({ failure }) => failure);
  const unexcused = failed.filter((record) => !excused(record));
  const detail = `${failed.length} of ${records.length} failed${summarise(unexcused)}`;
  return { claim, held: records.length > 0 && unexcused.length === 0, detail };
}

/** Holds if each endpoint answered, within the limit, a request that was sent after `sinceMs`. */
export function backWithin(claim, records, sinceMs, limitMs) {
  const firstAnswer = (endpoint) => {
    const answered = records.filter(
      (each) => each.endpoint === endpoint && each.sentAtMs >= sinceMs && !each.failure,
    );
    return Math.min(...answered.map(({ endedAtMs }) => endedAtMs));
  };
  const tookMs =
    Math.max(...[...new Set(records.map(({ endpoint }) => endpoint))].map(firstAnswer)) - sinceMs;
  return { claim, held: tookMs >= 0 && tookMs <= limitMs, detail: `${Math.round(tookMs)} ms` };
}

/** Holds if the last request to fail or to stall was sent within the limit, and requests went on well after. */
export function healthyWithin(claim, records, sinceMs, limitMs) {
  const troubled = records.filter(
    ({ failure, sentAtMs, endedAtMs }) => failure || endedAtMs - sentAtMs > 1000,
  );
  const tookMs = Math.max(sinceMs, ...troubled.map(({ sentAtMs }) => sentAtMs)) - sinceMs;
  const late = troubled.filter(({ sentAtMs }) => sentAtMs > sinceMs + limitMs);
  const watched = records.some(({ sentAtMs }) => sentAtMs > sinceMs + limitMs + 1000);
  const detail = `after ${Math.round(tookMs)} ms; ${troubled.length} of ${records.length} stalled or failed${summarise(late)}`;
  return { claim, held: watched && late.length === 0, detail };
}

export function noPostTwice(records, deliveries) {
  const posts = records.filter(({ method }) => method === "POST");
  const repeated = posts.filter(({ number }) => deliveries.get(number) > 1);
  const detail = `${repeated.length} of ${posts.length}`;
  return { claim: "no POST is delivered twice", held: posts.length > 0 && repeated.length === 0, detail };
}

/** Holds if there were requests, and none took as long as the limit. */
export function noneWaits(claim, records, limitMs) {
  const longestMs = Math.max(...records.map(({ sentAtMs, endedAtMs }) => endedAtMs - sentAtMs));
  return {
    claim,
    held: records.length > 0 && longestMs < limitMs,
    detail: `the longest took ${Math.round(longestMs)} ms`,
  };
}

export function guardsHold(records, deliveries) {
  const strangers = records.filter(({ stranger }) => stranger);
  const passed = strangers.filter(({ number }) => deliveries.has(number));
  const claim = "no request without the password reaches the service";
  return {
    claim,
    held: strangers.length > 0 && passed.length === 0,
    detail: `${passed.length} of ${strangers.length}`,
  };
}

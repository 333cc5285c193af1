export const headings = {
  rate: "requests/s",
  p50: "p50 ms",
  p99: "p99 ms",
  speed: "MiB/s",
  perTunnel: "KiB per tunnel",
  rateWithTen: "requests/s with 10",
  kept: "share kept",
  elapsedMs: "ms",
};

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** One contender's median of a figure; NaN if it did not run. */
export function medianOf(result, figure) {
  return result ? median(result.samples.map((sample) => sample[figure])) : Number.NaN;
}

/** The peak memory of a contender's largest process; NaN if it did not run. */
export function largestProcessMiB(result) {
  const own = Object.entries(result?.usage ?? {}).filter(([name]) => name !== "service");
  return own.length > 0 ? Math.max(...own.map(([, { peakMiB }]) => peakMiB)) : Number.NaN;
}

/** The highest median among those of `ids` that ran; NaN if none did. */
export function bestOf(results, ids, figure) {
  const medians = ids.map((id) => medianOf(results?.[id], figure)).filter((value) => !Number.isNaN(value));
  return medians.length > 0 ? Math.max(...medians) : Number.NaN;
}

export function rounded(value) {
  return value.toLocaleString("en", { maximumSignificantDigits: 3 });
}

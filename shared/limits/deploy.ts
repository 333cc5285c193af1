export const deployLimits = {
  /** Relays for which `culvert init` writes settings. */
  initRelays: 50,
  /** The first wait of `culvert serve` before it starts a part again. It doubles while the part keeps dying. */
  restartFirstMs: 250,
  /** The longest such wait. A part that has run for this long starts again from the first. */
  restartLongestMs: 10_000,
  /** The edge's wait for a relay that `culvert doctor` asks it to probe. */
  probeMs: 6000,
  /** The wait of `culvert doctor` for each answer, which may include the ordering of a certificate. */
  doctorWaitMs: 30_000,
  /** The part of an answer that `culvert doctor` reads. */
  doctorAnswerBytes: 1024 * 1024,
} as const;

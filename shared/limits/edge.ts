export const edgeLimits = {
  /** How far a signature's time may be from the receiver's clock. */
  signatureSkewMs: 60_000,
  /** Age at which the edge refreshes a cached route or policy, in the background. */
  cacheRefreshMs: 1500,
  /** Age past which the edge no longer uses a cached route or policy. */
  cacheMaxAgeMs: 3000,
  /** Routes, policies and pipelines that one isolate caches, each; the oldest go first. */
  cacheEntries: 10_000,
  /** Largest request body that the edge keeps, so that it can try another relay. */
  replayBodyBytes: 64 * 1024,
  /** Relays that the edge tries for one request. */
  attempts: 4,
  /** How long requests wait at the edge for an endpoint that has just lost its last upstream (CULVERT_RETRY_WAIT_MS). */
  retryWaitMs: 3000,
  /** Most coordinator shards (CULVERT_SHARDS; 4 unless set). */
  shards: 256,
  /** How often a relay pings each coordinator. */
  linkPingMs: 1000,
  /** Silence after which the edge avoids a relay. */
  relayQuietMs: 3500,
  /** Silence after which a coordinator drops a relay, and a relay reconnects to a coordinator. */
  relaySilentMs: 20_000,
  /** How long a relay's routes outlive its link, so that an edge restart loses no request. */
  relinkGraceMs: 5000,
  /** Size of one report from a relay to a coordinator; more follows in the next. */
  linkMessageBytes: 512 * 1024,
  /** Largest body of a relay's call to the edge. */
  linkCallBytes: 8 * 1024 * 1024,
  /** The edge's answer to one call from a relay. */
  linkReplyBytes: 64 * 1024 * 1024,
  /** Calls that one relay has open to the edge. More wait their turn, within their time. */
  linkCalls: 64,
  /** Time that a relay's call to the edge, or a command to an agent, may take. */
  linkCallMs: 10_000,
  /** The silence on its link after which a relay with a copy stops waiting for the edge. */
  edgeSilentMs: 2000,
  /** How often a relay has the edge confirm its copy, besides when it hears of a change. */
  copyConfirmMs: 30_000,
  /** How often a relay saves a copy that has not changed, to note that it was confirmed. */
  copySaveMs: 10 * 60_000,
  /** How long a relay uses a copy that lacks a change, while the edge answers. After that the edge decides. */
  copyLagMs: 3000,
  /** Writes that the Store notes between two calls for the copy. After more, it makes the whole copy anew. */
  copyWrites: 10_000,
  /** One answer with parts of a copy. A larger copy takes several. */
  copyAnswerBytes: 4 * 1024 * 1024,
  /** Names that nobody serves, asked for in a minute by one address or IPv6 /64, in each isolate. Names already served go on working. */
  missesPerMinute: 1000,
  /** Addresses and API keys whose rates one isolate counts; past this, those longest unused are forgotten. */
  talliedClients: 20_000,
} as const;

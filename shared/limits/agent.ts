export const agentLimits = {
  /** The wait for a local service to accept a connection, unless `timeout` is set. */
  serviceDialMs: 10_000,
  /** The wait for one attempt to open a tunnel, from dialling to the relay's welcome. */
  connectAttemptMs: 15_000,
  /** Tunnels that an agent opens at a time on one relay. The rest wait their turn. */
  openingTunnels: 32,
  /** The wait for a relay to answer a ping once its agent has begun to leave. */
  farewellMs: 2000,
  /** The wait for a client's handshake when the agent ends TLS. */
  tlsHandshakeMs: 10_000,
  /** The first delay before an agent reconnects. */
  firstRetryMs: 100,
  /** The longest delay before an agent reconnects. */
  longestRetryMs: 15_000,
  /** The largest HTTP head that an agent reads for its log or to rewrite Host. */
  headBytes: 2 * 1024 * 1024,
  /** How far a reply from an HTTP/2 service may run ahead of its reader. */
  http2WindowBytes: 512 * 1024,
  /** The largest body that is sent again when an HTTP/2 service refuses its request unread. */
  http2ResendBytes: 64 * 1024,
  /** How long a connection to an HTTP/2 service is kept with no request. */
  http2IdleMs: 60_000,
  /** How much of a relay's refusal an agent reads. */
  refusalBytes: 16 * 1024,
  /** The longest `metadata` of a tunnel. */
  metadataCharacters: 4096,
  /** The most entries in the listing of a `file://` folder. */
  listingEntries: 10_000,
  /** Log text that waits for a slow reader. Lines past it are dropped and counted. */
  logBacklogBytes: 8 * 1024 * 1024,
} as const;

export const portLimits = {
  /** Connections open at once on a relay's TLS port, its HTTP port or one TCP address. */
  portConnections: 20_000,
  /** The size of a TLS ClientHello, with its record headers. */
  clientHelloBytes: 32 * 1024,
  /** The wait for a ClientHello, and then for the rest of the TLS handshake. */
  tlsHandshakeMs: 10_000,
  /** The size of a request's line and headers on the TLS port and the HTTP port. */
  publicHeaderBytes: 128 * 1024,
  /** Requests open at once on one HTTP/2 connection. Clients hold more back. */
  http2Streams: 250,
  /** Requests on one HTTP/2 connection that may be reset before their answer, in `http2ResetSpanMs`. One more closes it. */
  http2Resets: 500,
  /** The time over which those are counted. */
  http2ResetSpanMs: 10_000,
  /** How far an upload over HTTP/2 may run ahead of its reader. */
  http2WindowBytes: 512 * 1024,
  /** What all uploads over HTTP/2 may have waiting in a relay. Past it, the newest are reset. */
  http2WaitingBytes: 96 * 1024 * 1024,
  /** Server names and TCP addresses whose rules a relay remembers. */
  rememberedNames: 10_000,
  /** Names, and ACME challenges, that a relay may be asking the edge about at once. */
  pendingNames: 256,
  /** How long a TCP address stays open after its last tunnel has gone. */
  addressLingerMs: 10_000,
  /** How long an ephemeral TCP address is kept for its agent, however full the range. */
  addressHoldMs: 60_000,
  /** How long a TLS handshake waits for its name's first certificate. */
  certificateWaitMs: 20_000,
  /** Names of endpoints for which a first certificate is ordered on demand, in any seven days. */
  onDemandNamesPerWeek: 40,
  /** How long one certificate order may take. */
  orderMs: 120_000,
  /** The wait after a failed order. It doubles with each further failure. */
  orderRetryMs: 120_000,
  /** The longest wait between failed orders. */
  longestOrderRetryMs: 24 * 3_600_000,
  /** The wait for another relay to send an agent's policy. */
  policyCallMs: 2000,
} as const;

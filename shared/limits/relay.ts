export const relayLimits = {
  /** Verified tokens remembered for each set of keys. */
  cachedTokens: 10_000,
  /** How long a verified token is remembered, if it does not expire sooner. */
  cachedTokenMs: 30_000,
  /** The length of a JWT. */
  tokenChars: 65_536,
  /** The wait for an agent's request, and then for its first message. */
  handshakeMs: 10_000,
  /** The other work that a relay with no idle time does between two TLS handshakes of agents, or two batches of admissions. With idle time, the pause is 1 ms. */
  busyPaceMs: 10,
  /** Tunnels in one batch of admissions. */
  admissionBatch: 4,
  /** Agents' TLS handshakes, and admissions, of each, that may wait their turn. Agents past it try again. */
  waitingAgents: 10_000,
  /** How long one of those waits for its turn. Its agent then tries again. */
  agentWaitMs: 10_000,
  /** Tunnels of one shared connection that may be waiting for admission. */
  openingChannels: 256,
  /** The size of an agent's request line and headers. */
  handshakeHeaderBytes: 128 * 1024,
  /** The wait for an agent to answer a stop, restart or update command. */
  commandMs: 10_000,
  /** How much of a request's body is kept so that it can be sent again. */
  replayBytes: 64 * 1024,
  /** Upstreams and relays tried for one request, not counting tries while it waits for a lost endpoint. */
  attempts: 8,
  /** Times that one relay sends an idempotent request which a service may already have seen. */
  deliveries: 3,
  /** Requests that may wait at once for endpoints that have lost their upstreams. */
  waitingRequests: 10_000,
  /** Lost endpoints that a relay remembers, so that their requests wait. */
  lostEndpoints: 200_000,
  /** The size of a service's status line and headers, and of its trailers. */
  responseHeaderBytes: 1024 * 1024,
  /** Idle streams kept for reuse, for each tunnel and each other relay. */
  idleStreams: 256,
  /** Idle streams kept for visitors who signed in with NTLM or Negotiate, for each tunnel and each other relay. The oldest is closed. */
  signedInStreams: 512,
  /** How long an idle stream is kept, unless the service's Keep-Alive header asks for less. */
  idleStreamMs: 4000,
  /** The wait for a connection to another relay. */
  peerConnectMs: 2000,
  /** How much longer a relay waits for response headers than the agent or relay after it. */
  timeoutMarginMs: 1000,
  /** How long a draining relay in a cluster waits for an agent to move, before it drops the tunnel at a quiet moment. */
  moveMs: 5000,
  /** Connections open at once on the proxy port. More are closed unanswered. */
  proxyConnections: 100_000,
  /** Connections to the upstream port beyond `upstream.max_tunnels`. More are closed unanswered. */
  spareUpstreamConnections: 10_000,
  /** The headers of one request, on any of a relay's ports, with those that the edge adds. */
  requestHeaders: 1000,
  /** Requests that may wait their turn on one connection; then it is closed. */
  pipelinedRequests: 100,
  /** Request heads that are still arriving at one port, all together, not counting small ones. */
  unfinishedHeadBytes: 32 * 1024 * 1024,
  /** A request head that is waited for however many others are. */
  smallHeadBytes: 16 * 1024,
  /** Authtokens and SSH keys that a relay may be asking the edge about at once. Agents past it try again. */
  pendingCredentials: 256,
  /** Authtokens, TCP addresses and TLS names, of each, that a relay remembers having been granted. */
  rememberedGrants: 200_000,
  /** A relay's log text that waits for a slow reader. Lines past it are dropped and counted. */
  logBacklogBytes: 8 * 1024 * 1024,
  /** The body of a request to switch protocols. With a larger one, it is served as plain HTTP. */
  upgradeBodyBytes: 64 * 1024,
  /** The time in which that body must arrive. */
  upgradeBodyMs: 10_000,
} as const;

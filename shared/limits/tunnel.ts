export const tunnelLimits = {
  /** Streams open at once on one tunnel; each request in flight, WebSocket or TCP connection is one. */
  streams: 16_384,
  /** Tunnels that share one connection. An agent with more opens another. */
  channels: 4096,
  /** Streams sent to a Piko peer and not yet acknowledged; more wait their turn. */
  unacknowledgedStreams: 256,
  /** The most that one stream's receive window grows to. */
  streamWindowBytes: 16 * 1024 * 1024,
  /** How much the receive windows of one tunnel may grow, all together. */
  windowGrowthBytes: 64 * 1024 * 1024,
  /** Received and unread bytes on one tunnel. Past half, windows shrink; past all, the fullest stream is reset. */
  unreadBytes: 256 * 1024 * 1024,
  /** Acknowledgements and other small frames waiting for a peer that does not read; then the tunnel closes. */
  unsentControlBytes: 4 * 1024 * 1024,
  /** One WebSocket message on a tunnel or a TCP WebSocket. */
  messageBytes: 17 * 1024 * 1024,
  /** One control message, such as an agent's greeting with its policy. */
  controlMessageBytes: 256 * 1024,
  /** Control messages from the other end of a tunnel. */
  controlMessagesPerSecond: 200,
  /** Silence on a tunnel or a TCP WebSocket before a ping is sent. */
  keepAliveIntervalMs: 20_000,
  /** Further silence after which a tunnel counts as dead. */
  keepAliveTimeoutMs: 15_000,
  /** How often a tunnel is pinged while it is busy, or while a request waits on it. */
  probeIntervalMs: 1000,
  /** The wait for the answer to a ping, after which a relay prefers the endpoint's other upstreams. */
  relayPatienceMs: 3000,
  /** Silence from its relay before an agent with no keep-alive settings pings it. */
  agentPingMs: 5000,
  /** The wait for the answer to that ping, after which the agent opens another tunnel. */
  agentPatienceMs: 4000,
  /** The wait for an answer lasts until the bytes ahead of the ping could have arrived at this rate, unless the link has shown a higher one. */
  slowLinkBytesPerSecond: 4096,
  /** How long a tunnel that asks for another policy waits for the endpoint's upstreams to prove silent. */
  conflictWaitMs: 4500,
  /** How long the rest of a reply waits for a stalled reader once its stream is reset or its tunnel is gone. */
  replyLingerMs: 60_000,
  /** How long the rest of a cancelled request waits for a stalled service. */
  cancelLingerMs: 1000,
  /** How long bytes already read from a broken connection may take to reach the other side. */
  flushLingerMs: 5000,
} as const;

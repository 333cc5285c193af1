export const sshLimits = {
  /** SSH connections that one relay holds at once. */
  connections: 10_000,
  /** SSH connections that have not logged in yet. */
  pendingLogins: 512,
  /** Those from one IP address, or one IPv6 /64. */
  pendingLoginsPerAddress: 32,
  /** What an SSH client may send before it has logged in. */
  loginBytes: 256 * 1024,
  /** The smallest RSA key that may log in. */
  rsaBits: 2048,
  /** Forwards on one SSH connection. */
  forwards: 64,
  /** Requests and connections that one SSH connection carries at once. */
  channels: 1024,
  /** The length of the command given to ssh. */
  commandChars: 32_768,
  /** The wait for an SSH client to connect to its service. */
  openMs: 30_000,
  /** Pings that one SSH client has yet to answer; no more are sent until it does. */
  unansweredPings: 256,
  /** Data from one SSH client that waits for slow readers. Past it, the connection that holds most is cut. */
  unreadBytes: 128 * 1024 * 1024,
  /** Data that waits for an SSH client that is not reading. Past it, the client is dropped. */
  unsentBytes: 128 * 1024 * 1024,
  /** How long an SSH client has to read why it was disconnected. */
  goodbyeMs: 5000,
  /** How long a draining relay pauses the only SSH tunnel of an endpoint, for its requests to finish. */
  drainPauseMs: 2000,
  /** The size of authorized_keys. */
  authorizedKeysBytes: 8 * 1024 * 1024,
  /** The time between looks at authorized_keys. A removed key's tunnels end within two of them. */
  authorizedKeysPollMs: 500,
  /** How much of the setup command's output is logged. */
  setupOutputChars: 4096,
};

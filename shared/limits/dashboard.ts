export const dashboardLimits = {
  /** How long a dashboard sign-in lasts. */
  sessionMs: 12 * 3_600_000,
  /** Open sign-ins of one API key. One more ends the oldest. */
  sessionsPerKey: 100,
  /** Size of the body of a sign-in. */
  signInBytes: 4096,
  /** Cookies with the session's name that are tried for one request. */
  sessionCookies: 8,
  /** Tunnels on one page of the dashboard's endpoint list. */
  pageTunnels: 100,
} as const;

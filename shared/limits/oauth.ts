export const oauthLimits = {
  /** Entries in each list of an OAuth policy: emails, domains, user ids, organizations, teams. */
  allowListEntries: 1_000,
  /** Scopes in an OAuth policy. */
  scopes: 50,
  /** Time that a user has to sign in at the provider. */
  signInMs: 1_800_000,
  /** Time that a browser has to get from the callback back to the endpoint. */
  handOffMs: 60_000,
  /** The path and query kept across a sign-in. A longer one loses its query. */
  returnTargetChars: 2_000,
  /** Time for one call to an identity provider. */
  providerTimeoutMs: 10_000,
  /** One answer from an identity provider. */
  providerReplyBytes: 1_048_576,
  /** One access or refresh token. */
  tokenChars: 8_192,
  /** A user's id, name or email address. A longer name is cut. */
  profileFieldChars: 320,
  /** Pages of 100 read from a GitHub user's organizations, and from their teams. */
  githubPages: 20,
  /** How long a revoked sign-in can still be served. */
  revocationDelayMs: 4_000,
  /** How often a sign-in's activity is stored; at least ten times in each inactivity timeout. */
  activityIntervalMs: 60_000,
  /** Sign-ins that one worker isolate keeps in memory. */
  cachedSessions: 2_000,
  /** Sign-ins in one relay's copy: the most recently active. The others need the edge. */
  copiedSessions: 5_000,
  /** How often a relay asks the edge what has become of sign-ins. While it holds none, a quarter as often. */
  copyPollMs: 1_000,
  /** Sign-ins that a relay fetches in one call. */
  copyBatchSessions: 200,
  /** Tokens in a relay's saved copy. The longest unused sign-ins are saved without theirs. */
  savedTokenChars: 4_194_304,
  /** Sign-in calls that a relay has open to the edge for strangers, and as many for users. One endpoint gets a third. */
  edgeCalls: 24,
  /** Requests that wait for one of those calls. One endpoint gets a third; more get 503. */
  waitingEdgeCalls: 1_200,
  /** Sign-ins of one user at one endpoint. The longest unused ends first. */
  sessionsPerUser: 50,
  /** Sign-ins in all. Past it, the endpoint with the most loses its longest unused. */
  sessions: 200_000,
  /** App users kept who have no sign-in. */
  signedOutUsers: 100_000,
  /** How long an unused sign-in or app user is kept. */
  retentionMs: 7_776_000_000,
} as const;

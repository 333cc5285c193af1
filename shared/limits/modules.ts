export const moduleLimits = {
  /** The size of an agent's policy, as JSON. */
  policyBytes: 64 * 1024,
  /** Allow or deny ranges in one IP rule set. */
  cidrsPerList: 10_000,
  /** IP rule sets on one endpoint. */
  ipRuleSets: 16,
  /** Certificate authorities that one endpoint accepts. */
  certificateAuthorities: 100,
  /** Basic auth users on one endpoint. */
  basicAuthUsers: 100,
  /** Headers added, and headers removed, in each direction. */
  headerRules: 64,
  /** The length of a header value, before and after its variables are filled in. */
  headerValueChars: 8192,
  /** The length of a webhook secret or a JWT key. */
  secretChars: 8192,
  /** The body of a webhook request, which is held in memory while it is checked. */
  webhookBodyBytes: 25 * 1024 * 1024,
  /** All the webhook bodies that one worker isolate holds at a time; past this, only small ones are taken. */
  webhookBufferedBytes: 32 * 1024 * 1024,
  /** A webhook body that is taken however many others are held. */
  webhookSmallBytes: 128 * 1024,
  /** The time in which a webhook's body must arrive. */
  webhookBodyTimeoutMs: 30_000,
  /** How far the signed time of a Slack, Stripe or GitLab webhook may be from now. */
  webhookReplayWindowMs: 5 * 60_000,
  /** The body of a webhook that must be parsed to be checked: an SNS message or a Twilio form. */
  webhookParsedBytes: 2 * 1024 * 1024,
  /** How far the signed time of an SNS message may be from now. SNS retries for up to an hour. */
  snsReplayWindowMs: 65 * 60_000,
  /** The size of an SNS signing certificate. */
  snsCertificateBytes: 16 * 1024,
  /** The time allowed for fetching an SNS signing certificate. */
  snsCertificateTimeoutMs: 5000,
  /** SNS signing certificates that one worker isolate remembers. */
  snsCertificates: 64,
  /** The longest window of a rate limit or a circuit breaker. */
  windowSeconds: 24 * 60 * 60,
  /** Rate limit counters in one worker isolate; past this, those longest unused are forgotten. */
  rateLimitCounters: 50_000,
  /** Circuit breakers in one worker isolate; past this, those longest unused are forgotten. */
  circuitBreakers: 5000,
  /** The smallest reply that is compressed, where its length is known. */
  compressionMinimumBytes: 32,
  /** The largest reply that is held until it is compressed, when a header names `compression.bytes_saved`. */
  compressionMeasuredBytes: 1024 * 1024,
  /** A reply that a relay fetches for a module, such as a key set. */
  fetchedBytes: 1024 * 1024,
} as const;

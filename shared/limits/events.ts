export const eventLimits = {
  /** One event, as JSON. A larger one is dropped and counted. */
  eventBytes: 250_000,
  /** Events waiting for one destination. Past this, new traffic events are dropped and counted. */
  queueBytes: 256 * 1024 * 1024,
  /** Room beyond a full queue that only audit events may use. */
  queueAuditBytes: 32 * 1024 * 1024,
  /** How long an event waits for its destination before it is dropped and counted. */
  queueAgeMs: 72 * 3_600_000,
  /** Audit events on their way from the API's store to the queues. Past this, agent session events are dropped and counted. */
  outboxEvents: 100_000,
  /** How long a traffic event is held in memory, to be queued along with others. */
  batchMs: 250,
  /** Traffic events held in one worker's memory, for one destination. More are dropped and counted. */
  batchBytes: 4 * 1024 * 1024,
  /** The same for all destinations together, in equal shares. */
  allBatchesBytes: 24 * 1024 * 1024,
  /** The longest wait between two attempts to deliver. */
  retryMs: 60_000,
  /** The longest `Retry-After` of a destination that is honoured. */
  retryAfterMs: 900_000,
  /** How long a destination has to answer. */
  deliveryTimeoutMs: 15_000,
  /** How much of a destination's answer is read. */
  answerBytes: 1024 * 1024,
  /** Event destinations. */
  destinations: 20,
  /** Event subscriptions. */
  subscriptions: 20,
  /** Destinations of one subscription. */
  subscriptionDestinations: 10,
  /** Extra headers of an HTTP or OTLP destination. */
  destinationHeaders: 20,
  /** The text of a filter. */
  filterCharacters: 2048,
  /** Operators, names and values in a filter. */
  filterNodes: 200,
  /** Nesting in a filter. */
  filterDepth: 24,
  /** The compiled size of all regular expressions in a filter. */
  filterPatternInstructions: 500,
  /** Characters times pattern size that a filter may match for one event. Past this, the event is kept. */
  filterPatternSteps: 1_000_000,
  /** Events, captures and tallies of traffic that a relay holds for the edge. More are dropped and counted. */
  relayReports: 20_000,
  /** The same, as JSON. */
  relayBytes: 16 * 1024 * 1024,
  /** Those that a relay reports in one call. */
  callReports: 500,
  /** The size at which a relay adds no more of them to one call. */
  callBytes: 512 * 1024,
} as const;

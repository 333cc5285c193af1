export const inspectorLimits = {
  /** How much of each body the inspector keeps, before and after decoding. */
  bodyBytes: 64 * 1024,
  /** Captured requests kept for one endpoint. The oldest go first. */
  endpointRequests: 500,
  /** How long a captured request is kept. */
  ageMs: 24 * 3_600_000,
  /** Captures held in one worker's memory. More are skipped and counted. */
  batchBytes: 8 * 1024 * 1024,
  /** Endpoints whose captures one worker stores at a time. */
  batchEndpoints: 100,
  /** Captures that wait in a relay for the edge. More are skipped and counted. */
  relayCaptures: 2000,
  /** What a relay keeps of the bodies of all requests still under way. Past this, it keeps less of each. */
  relayOpenBytes: 8 * 1024 * 1024,
  /** How long the capture of a refused request waits for a small body. */
  unreadBodyMs: 200,
  /** Captured requests in one page of the list. */
  pageRequests: 200,
  /** How long a replay waits for the whole response. */
  replayMs: 20_000,
} as const;

export const trafficStatsLimits = {
  /** Endpoints that one worker or relay counts apart between two writes. The rest count only in the total. */
  batchEndpoints: 1000,
  /** Stored points of all endpoints' charts. Past this, only the total gets new points. */
  points: 200_000,
} as const;

export const apiLimits = {
  /** The body of a request to the API. */
  bodyBytes: 256 * 1024,
  /** The body of one import call. `culvert api import` splits a larger backup. */
  importBytes: 8 * 1024 * 1024,
  /** A backup file that `culvert api import` reads. */
  backupFileBytes: 400 * 1024 * 1024,
  /** How long `culvert api` waits on a silent API. */
  commandTimeoutMs: 60_000,
  /** Nesting of objects and lists in a request to the API. */
  bodyDepthLevels: 16,
  /** A resource's description. */
  descriptionBytes: 255,
  /** A resource's metadata. */
  metadataBytes: 4096,
  /** One page of a list, and its default size. */
  pageItems: 100,
  /** Changes waiting for their turn in the store. */
  waitingWrites: 1000,
  /** Stored resources of one kind. */
  kindResources: 100_000,
  /** Deleted credentials and TCP addresses that are remembered, so that their agents are told to stop. */
  tombstones: 100_000,
  /** One stored resource, as JSON. */
  resourceBytes: 256 * 1024,
  /** A credential's ACL. */
  aclRules: 200,
  /** A list in a resource: IP policies, certificate authorities or reported URLs. */
  listItems: 50,
  /** One IP policy, and the IP whitelist. */
  ipPolicyRules: 1000,
  /** A certificate chain or a bundle of certificate authorities. */
  bundleCertificates: 20,
  /** A certificate chain, a bundle of authorities or a private key, as PEM. */
  pemBytes: 64 * 1024,
  /** Tunnels that a relay has the edge check in one call. */
  checkBatchTunnels: 500,
  /** Calls in a minute with one API key, counted in each worker isolate. */
  callsPerMinute: 6000,
  /** Refused API keys in a minute from one address or IPv6 /64, in each isolate. Keys already in use go on working. */
  failedSignInsPerMinute: 60,
} as const;

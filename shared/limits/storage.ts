export const storageLimits = {
  /** Disk space that `culvert edge` sets aside. Half keeps a full disk's edge running, and half is for restarts, exports and deletions. */
  reserveBytes: 16 * 1024 * 1024,
  /** The step in which that reserve is given up. A disk with less than this free counts as full. */
  reservePieceBytes: 256 * 1024,
  /** Free space that the edge makes from the reserve before it starts. */
  startBytes: 2 * 1024 * 1024,
  /** How often the edge looks at its disk's free space. */
  diskCheckMs: 1000,
  /** Pieces of the reserve that one call may use. */
  callPieces: 4,
  /** Unreadable resources that an error names. */
  namedResources: 10,
} as const;

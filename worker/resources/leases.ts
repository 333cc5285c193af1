import { aclAllows } from "../../shared/catalogue/acl.ts";
import { apiErrors } from "../../shared/errors/api.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { portErrors } from "../../shared/errors/ports.ts";
import { portLimits } from "../../shared/limits/ports.ts";
import type { AddressClaim, AddressGrant, AddressRelease } from "../../shared/link/ports.ts";
import { inRange, portInName, portsFrom } from "../../shared/port-range.ts";
import { missing } from "../../shared/restorable.ts";
import { askRoute, listTunnels } from "../coordinator/client.ts";
import type { StoreContext } from "../store/context.ts";
import { defineOperations } from "../store/operations.ts";
import { findDeleted } from "../store/tombstones.ts";
import { aclOf, checkClaim } from "./access.ts";
import { ephemeralPorts, reservedPorts, tcpAddress, tcpHost } from "./kinds/addresses.ts";
import { reservedAddrOf, reservedAddrs } from "./kinds/reserved-addrs.ts";

/** A lease never runs out, so none needs renewing: it is taken over only once the range has been used up. */
export const leaseMigration =
  "CREATE TABLE tcp_leases (port INTEGER PRIMARY KEY, owner TEXT UNIQUE, used_ms INTEGER NOT NULL)";

const takeoverTries = 20;

/** Whether an endpoint is a public TCP address, reserved or ephemeral. */
export function isAddress(store: StoreContext, endpoint: string): boolean {
  const port = portInName(endpoint);
  if (port === undefined || endpoint !== tcpAddress(store.env, port)) return false;
  if (reservedAddrOf(store, endpoint)) return true;
  const leased = store.sql.exec("SELECT 1 FROM tcp_leases WHERE port = ?", port).toArray().length > 0;
  return leased && !inRange(reservedPorts(store.env), port);
}

/** The ephemeral addresses that have an owner, by owner. */
export function leasesOf(store: StoreContext): Record<string, string> {
  const query = "SELECT port, owner FROM tcp_leases WHERE owner IS NOT NULL ORDER BY port";
  const leases = store.sql.exec<{ port: number; owner: string }>(query).toArray();
  return Object.fromEntries(leases.map(({ port, owner }) => [owner, tcpAddress(store.env, port)]));
}

function isEphemeral(store: StoreContext, port: number): boolean {
  const { env } = store;
  if (!inRange(ephemeralPorts(env), port) || inRange(reservedPorts(env), port)) return false;
  return !reservedAddrOf(store, tcpAddress(env, port));
}

async function isInUse({ env }: StoreContext, port: number): Promise<boolean> {
  const endpoint = tcpAddress(env, port);
  if ((await listTunnels(env, { endpoint, limit: 1 })).length > 0) return true;
  const { lostAgoMs = Number.POSITIVE_INFINITY } = await askRoute(env, endpoint);
  return lostAgoMs < portLimits.addressHoldMs;
}

/**
 * The ports of the range that `acl` allows. Backups hold no leases, so they start from the owner's digest:
 * after a restore an agent finds its own port again, and not that of whoever was first to reconnect.
 */
function* allowedPorts({ env }: StoreContext, owner: string, acl: readonly string[]): Generator<number> {
  const host = tcpHost(env);
  for (const port of portsFrom(owner, ephemeralPorts(env)))
    if (aclAllows(acl, [`${host}:${port}`])) yield port;
}

/** One that has never been used, or else the one unused for longest: its old clients may still call. */
async function freePort(store: StoreContext, claim: AddressClaim, acl: readonly string[]): Promise<number> {
  const query = "SELECT port, used_ms AS usedMs FROM tcp_leases ORDER BY used_ms";
  const leases = store.sql.exec<{ port: number; usedMs: number }>(query).toArray();
  const taken = new Set(leases.map(({ port }) => port));
  const allowed = new Set<number>();
  for (const port of allowedPorts(store, claim.owner, acl)) {
    if (!taken.has(port) && isEphemeral(store, port)) return port;
    allowed.add(port);
  }
  if (allowed.size === 0) {
    const rule = `bind:${tcpHost(store.env)}:*`;
    const detail = `${claim.tunnel?.credentialId} needs the rule ${rule} for an ephemeral TCP address`;
    throw new CulvertError(apiErrors.BIND_DENIED, detail);
  }
  let tries = 0;
  for (const { port, usedMs } of leases) {
    if (Date.now() - usedMs < portLimits.addressHoldMs || tries >= takeoverTries) break;
    if (!allowed.has(port) || !isEphemeral(store, port)) continue;
    if (!(await isInUse(store, port))) return port;
    store.sql.exec("UPDATE tcp_leases SET used_ms = ? WHERE port = ?", Date.now(), port);
    tries++;
  }
  const { first, last } = ephemeralPorts(store.env);
  throw new CulvertError(portErrors.NO_FREE_ADDRESS, `ports ${first} to ${last} are taken`);
}

/** Ends a lease whose address no client was told of. `usedMs` is its port's place in the line of free ones. */
function release(store: StoreContext, { owner, leasedAtMs }: AddressRelease, usedMs: number): void {
  const query = "UPDATE tcp_leases SET owner = NULL, used_ms = ? WHERE owner = ? AND used_ms = ?";
  store.sql.exec(query, usedMs, owner, leasedAtMs);
}

async function lease(store: StoreContext, claim: AddressClaim): Promise<AddressGrant> {
  const { owner, another, tunnel } = claim;
  const acl = tunnel ? aclOf(store, tunnel) : [];
  const query = "SELECT port, used_ms AS usedMs FROM tcp_leases WHERE owner = ?";
  const [known] = store.sql.exec<{ port: number; usedMs: number }>(query, owner);
  const fresh =
    !known ||
    Boolean(another) ||
    !isEphemeral(store, known.port) ||
    !aclAllows(acl, [tcpAddress(store.env, known.port)]);
  const port = fresh ? await freePort(store, claim, acl) : known.port;
  // A port that could not be bound is free at once, but goes last, or it would be offered again and again.
  if (known && another)
    release(store, { owner, leasedAtMs: known.usedMs }, Date.now() - portLimits.addressHoldMs);
  if (fresh) store.sql.exec("UPDATE tcp_leases SET owner = NULL WHERE owner = ?", owner);
  // No two claims of one owner share a time, so a late release cannot end the next lease.
  const leasedAtMs = Math.max(Date.now(), (known?.usedMs ?? 0) + 1);
  store.sql.exec("INSERT OR REPLACE INTO tcp_leases VALUES (?, ?, ?)", port, owner, leasedAtMs);
  return { address: tcpAddress(store.env, port), fresh, leasedAtMs };
}

export const leaseOperations = defineOperations({
  /** Null if `wanted` is on another host than the relays'. */
  async claimAddress(store: StoreContext, claim: AddressClaim): Promise<AddressGrant | null> {
    const { wanted, tunnel } = claim;
    if (!wanted) return store.exclusive(() => lease(store, claim));
    const address = tcpAddress(store.env, wanted.port);
    if (wanted.host && `${wanted.host}:${wanted.port}` !== address) return null;
    if (!reservedAddrOf(store, address)) {
      if (!findDeleted(store, reservedAddrs, `${wanted.port}`))
        throw missing(portErrors.ADDRESS_NOT_RESERVED, address);
      throw new CulvertError(portErrors.ADDRESS_NOT_RESERVED, `${address} has been deleted`);
    }
    if (tunnel) checkClaim(store, { ...tunnel, endpoint: address });
    return { address, fresh: false };
  },

  releaseAddress(store: StoreContext, given: AddressRelease): Promise<void> {
    return store.exclusive(async () => release(store, given, 0));
  },
});

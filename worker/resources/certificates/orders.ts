import { exportPKCS8, generateKeyPair } from "jose";
import { CulvertError } from "../../../shared/errors/error.ts";
import { portErrors } from "../../../shared/errors/ports.ts";
import { newId } from "../../../shared/id.ts";
import { portLimits } from "../../../shared/limits/ports.ts";
import type { OrderOffer, OrderResult } from "../../../shared/link/ports.ts";
import type { StoreContext } from "../../store/context.ts";
import { defineOperations } from "../../store/operations.ts";
import { timestamp } from "../../store/view.ts";
import { changeRecord, createRecord, deleteRecord } from "../../store/writes.ts";
import { type ReservedDomain, reservedDomains } from "../kinds/reserved-domains.ts";
import {
  certificateCovers,
  readTlsCertificate,
  type TlsCertificate,
  tlsCertificates,
} from "../kinds/tls-certificates.ts";
import {
  countAttempt,
  countSuccess,
  currentLease,
  endOf,
  holdBack,
  type Lease,
  nextJob,
  saveLease,
  wantCertificate,
} from "./queue.ts";
import { acmeAccounts, onDemandCertificates } from "./resources.ts";
import { expiryOf, renewalOf } from "./selection.ts";

const idleMs = 60_000;
const busyMs = 2000;

async function accountKey(store: StoreContext, directoryUrl: string): Promise<string> {
  const [known] = store.tagged(acmeAccounts, directoryUrl);
  if (known) return (await store.open(known)).privateKeyPem;
  const privateKeyPem = await exportPKCS8((await generateKeyPair("ES256", { extractable: true })).privateKey);
  await createRecord(store, acmeAccounts, () => ({ directoryUrl, privateKeyPem }), null);
  return privateKeyPem;
}

/** Does nothing if the domain has been deleted meanwhile, or is no longer managed. */
async function changeManaged(
  store: StoreContext,
  { domainId }: Lease,
  change: (domain: ReservedDomain) => Partial<ReservedDomain>,
): Promise<void> {
  if (!domainId || !store.get(reservedDomains, domainId)?.data.management) return;
  const apply = (data: ReservedDomain): ReservedDomain =>
    data.management ? { ...data, ...change(data) } : data;
  await changeRecord(store, reservedDomains, domainId, apply, null);
}

async function showJob(store: StoreContext, lease: Lease, code: string | null, msg: string): Promise<void> {
  holdBack(store, lease.hostname, lease.retryMs);
  const times = { started_at: timestamp(lease.startedMs), retries_at: timestamp(lease.retryMs) };
  await changeManaged(store, lease, ({ managementStatus }) => ({
    managementStatus: {
      renews_at: managementStatus?.renews_at ?? null,
      provisioning_job: { error_code: code, msg, ...times },
    },
  }));
}

async function keepForDomain(store: StoreContext, lease: Lease, data: TlsCertificate): Promise<void> {
  const { record } = await createRecord(store, tlsCertificates, () => data, null);
  let previousId: string | null = null;
  await changeManaged(store, lease, ({ certificateId }) => {
    previousId = certificateId;
    const managementStatus = { renews_at: timestamp(renewalOf(data)), provisioning_job: null };
    return { certificateId: record.id, managementStatus };
  });
  for (const id of [previousId, record.id]) {
    const issued = id && store.get(tlsCertificates, id)?.data.issuedAtMs;
    if (issued && store.countTagged(reservedDomains, id) === 0)
      await deleteRecord(store, tlsCertificates, id, null);
  }
}

async function keepOnDemand(store: StoreContext, { hostname }: Lease, data: TlsCertificate): Promise<void> {
  const spent = store
    .all(onDemandCertificates)
    .filter(
      (old) =>
        old.data.hostname === hostname || expiryOf(old.data) < Date.now() - portLimits.longestOrderRetryMs,
    );
  await createRecord(store, onDemandCertificates, () => ({ ...data, hostname }), null);
  for (const { id } of spent) await deleteRecord(store, onDemandCertificates, id, null);
}

async function settle(store: StoreContext, lease: Lease, result: OrderResult): Promise<void> {
  if ("failure" in result) {
    const askedMs = Math.min(result.retryAfterMs ?? 0, 7 * portLimits.longestOrderRetryMs);
    const retryMs = Math.max(lease.retryMs, Date.now() + askedMs);
    return showJob(store, { ...lease, retryMs }, portErrors.ORDER_FAILED.code, result.failure.slice(0, 1000));
  }
  const data = { ...readTlsCertificate(result.chainPem, result.privateKeyPem), issuedAtMs: Date.now() };
  if (!certificateCovers(data, lease.hostname) || expiryOf(data) <= Date.now()) {
    throw new CulvertError(portErrors.ORDER_FAILED, "the certificate is for another name, or has expired");
  }
  await (lease.domainId ? keepForDomain : keepOnDemand)(store, lease, data);
  countSuccess(store, lease.hostname);
}

/** Relays speak ACME; the Store says what to order, lets one order at a time, and keeps what comes of it. */
export const orderOperations = defineOperations({
  wantCertificate,

  /** `ownHosts` are those of the edge for which the relay has no certificate file. */
  async takeOrder(store: StoreContext, directoryUrl: string, ownHosts: string[]): Promise<OrderOffer> {
    for (const hostname of ownHosts) await wantCertificate(store, hostname);
    const running = currentLease(store);
    if (running) return { waitMs: Math.min(busyMs, endOf(running) - Date.now()) };
    const job = nextJob(store);
    const waitMs = job ? job.dueMs - Date.now() : idleMs;
    if (!job || waitMs > 0) return { waitMs: Math.min(waitMs, idleMs) };
    const lease = { ...job, id: newId(), startedMs: Date.now(), retryMs: countAttempt(store, job.hostname) };
    saveLease(store, lease);
    await showJob(store, lease, null, "the certificate has been ordered");
    const accountKeyPem = await accountKey(store, directoryUrl);
    return { order: { leaseId: lease.id, hostname: job.hostname, keyType: job.keyType, accountKeyPem } };
  },

  offerChallenge(store: StoreContext, leaseId: string, token: string, keyAuthorization: string): void {
    const lease = currentLease(store);
    if (lease?.id !== leaseId) throw new CulvertError(portErrors.ORDER_FAILED, "it took too long");
    saveLease(store, { ...lease, token, keyAuthorization });
  },

  answerChallenge(store: StoreContext, hostname: string, token: string): string | null {
    const lease = currentLease(store);
    return (lease?.hostname === hostname && lease.token === token && lease.keyAuthorization) || null;
  },

  async finishOrder(store: StoreContext, leaseId: string, result: OrderResult): Promise<void> {
    const lease = currentLease(store);
    if (lease?.id !== leaseId) return;
    try {
      await settle(store, lease, result);
    } catch (error) {
      if (!(error instanceof CulvertError)) throw error;
      await settle(store, lease, { failure: error.message });
    }
    saveLease(store, null);
  },
});

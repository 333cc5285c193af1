import { expect, test, vi } from "vitest";
import "../api/app.ts";
import "../link/app.ts";
import "../store.ts";
import { defineOperations, runOperation } from "./operations.ts";

vi.mock("cloudflare:workers", () => ({ DurableObject: class {} }));

const released =
  `answerChallenge auditSessions authorities checkStorage checkTunnels claimAddress closeSession
  connectionRules createResource deleteResource editEventSource eventTarget eventTypes exportPage finishOrder gates
  getResource identifyAgent importRecords isInspected listResources offerChallenge openSession releaseAddress
  reportChange setInspected signIn takeOrder testEvent updateResource wantCertificate`.split(/\s+/);

test("every operation that isolates of 0.1.0 call still has its name, which no second one can take", () => {
  for (const name of released) {
    expect(() => defineOperations({ [name]() {} }), name).toThrow(
      `two operations of the Store are named ${name}`,
    );
  }
});

test("the Store refuses a name that nothing declared", () => {
  expect(() => runOperation({}, "constructor", [])).toThrow("the Store has no operation constructor");
});

import { expect, test, vi } from "vitest";
import { apiLimits } from "../../shared/limits/api.ts";
import { signIn } from "./sign-in.ts";

const inStore = vi.hoisted(() => vi.fn(async () => ({})));
vi.mock("../resources/access.ts", () => ({ accessOperations: { signIn: inStore } }));

test("a key past its rate is refused without asking the Store, until the minute is over", async () => {
  vi.useFakeTimers();
  const use = (tokenHash) => signIn({}, { tokenHash }, "192.0.2.1", "API");
  for (let calls = 0; calls < apiLimits.callsPerMinute; calls++) await use("busy");
  await expect(use("busy")).rejects.toMatchObject({ code: "ERR_CULVERT_API_RATE_LIMITED" });
  expect(inStore).toHaveBeenCalledTimes(apiLimits.callsPerMinute);
  await use("other");
  vi.advanceTimersByTime(60_000);
  await use("busy");
  expect(inStore).toHaveBeenCalledTimes(apiLimits.callsPerMinute + 2);
});

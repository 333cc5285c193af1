import { expect, test } from "vitest";
import { headerFilter } from "./logged-headers.ts";

const filter = headerFilter({ allow_list: [], block_list: [] });
const logged = (name) => Object.values(filter([name, "value"])).join();

test("a log hides every header that events and the inspector hide", () => {
  const secrets = [
    "Cookie",
    "X-Culvert-Hop",
    "X-Internal-Key",
    "X-Auth",
    "Cf-Access-Jwt-Assertion",
    "X-Session-Id",
  ];
  for (const name of secrets) expect(logged(name), name).toBe("[redacted]");
  expect(logged("User-Agent")).toBe("value");
});

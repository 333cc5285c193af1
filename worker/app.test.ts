import { expect, test, vi } from "vitest";
import { app } from "./app.ts";

vi.mock("cloudflare:workers", () => ({ DurableObject: class {} }));
vi.mock("./dashboard/page.ts", () => ({}));

test.each(["app", "culvert-api", "culvert-dashboard", "culvert-auth"])(
  "a worker with no secrets serves nothing at %s, and says why",
  async (label) => {
    const request = new Request(`https://${label}.example.com/`, { headers: { accept: "application/json" } });
    const response = await app.fetch(request, { CULVERT_URL: "https://example.com" }, {});
    expect(await response.text()).toContain("ERR_CULVERT_EDGE_MISCONFIGURED");
  },
);

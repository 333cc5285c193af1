import { expect, test } from "vitest";
import { readVariable } from "./variables.ts";

test("location and HTTP version come from Cloudflare's facts", () => {
  const platform = { country: "NZ", latitude: "-41.3", longitude: "174.8", httpProtocol: "HTTP/3" };
  const names = [
    "ngrok.geo.country_code",
    "ngrok.geo.latitude",
    "ngrok.geo.longitude",
    "http.request.version",
  ];
  expect(names.map((name) => readVariable(name, { client: { platform } }))).toEqual(Object.values(platform));
  expect(names.map((name) => readVariable(name, { client: {} }))).toEqual(["", "", "", "HTTP/1.1"]);
});

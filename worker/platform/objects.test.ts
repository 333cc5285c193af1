import { expect, test } from "vitest";
import { objectNamed } from "./objects.ts";

test("an object is asked for at the operator's location, if there is one", () => {
  const STORE = { getByName: (...given) => given };
  expect(objectNamed({ STORE, CULVERT_LOCATION: "WEUR" }, "STORE", "a")).toEqual([
    "a",
    { locationHint: "weur" },
  ]);
  expect(objectNamed({ STORE }, "STORE", "a")).toEqual(["a", {}]);
});

import { expect, test } from "vitest";
import { BoundedMap } from "./bounded-map.ts";

const keysOf = (map) => [...map].map(([key]) => key);

test("a full map forgets the entry longest unused, and only for a new key", () => {
  const map = new BoundedMap(2);
  for (const key of ["a", "b", "a"]) map.set(key, 1);
  expect(keysOf(map)).toEqual(["b", "a"]);
  map.peek("b");
  map.set("c", 4);
  expect(keysOf(map)).toEqual(["a", "c"]);
  map.get("a");
  map.set("d", 5);
  expect(keysOf(map)).toEqual(["a", "d"]);
});

test("stays within its capacity, and keeps what is in use", () => {
  const map = new BoundedMap(10);
  map.set("busy", 1);
  const keys = Array.from({ length: 100 }, (_, index) => `${index}`);
  for (const key of keys) {
    map.set(key, 0);
    expect(map.get("busy")).toBe(1);
  }
  expect(keys.filter((key) => map.has(key))).toEqual(keys.slice(91));
});

test("agrees with a plain list through any run of calls", () => {
  let seed = 1;
  const below = (limit) => {
    seed = (seed * 48_271) % 2_147_483_647;
    return seed % limit;
  };
  const map = new BoundedMap<number, number>(5);
  let list = [];
  for (let step = 0; step < 3000; step++) {
    const key = below(8);
    const held = list.filter(([each]) => each === key);
    const others = list.filter(([each]) => each !== key);
    const call = below(40);
    if (call < 20) {
      list = [...others, [key, map.set(key, step)]].slice(-5);
    } else if (call < 32) {
      expect(map.get(key)).toBe(held[0]?.[1]);
      list = [...others, ...held];
    } else if (call < 39) {
      for (const [each] of map) if (each >= key && each < key + 2) map.delete(each);
      list = others.filter(([each]) => each !== key + 1);
    } else {
      map.clear();
      list = [];
    }
    expect([map.size, ...map]).toEqual([list.length, ...list]);
  }
});

import fc from "fast-check";
import { expect, test } from "vitest";
import { cut } from "../../../test/tunnel/pairs.ts";
import { EndMarkFilter } from "./end-mark.ts";

const mark = Buffer.from([255, 1, 255, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13]);
const bodies = fc.array(fc.constantFrom(255, 1, 2)).map(Buffer.from);
const sizes = fc.array(fc.integer({ min: 1, max: 20 }), { minLength: 1 });

test("a body is whole only with all of its mark, wherever it is split", () => {
  fc.assert(
    fc.property(bodies, sizes, fc.constantFrom(0, 3, 15, 16, 16), (body, sizes, markBytes) => {
      const passed = [];
      const filter = new EndMarkFilter(
        mark.toString("base64url"),
        (chunk) => passed.push(chunk),
        () => true,
      );
      for (const piece of cut(Buffer.concat([body, mark.subarray(0, markBytes)]), sizes)) filter.write(piece);
      expect(filter.end()).toBe(markBytes === 16);
      if (markBytes === 16) expect(Buffer.concat(passed)).toEqual(body);
    }),
    { seed: 5, numRuns: 300 },
  );
});

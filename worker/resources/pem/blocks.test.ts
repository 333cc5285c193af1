import fc from "fast-check";
import { expect, test } from "vitest";
import { bytesOf, readPemBlocks, writePem } from "./blocks.ts";

const contents = fc.array(fc.uint8Array({ maxLength: 200, size: "max" }), { minLength: 1, maxLength: 4 });
const pemOf = (bytes) => writePem({ label: "CERTIFICATE", content: Buffer.from(bytes).toString("base64") });

test("blocks keep their bytes, whatever ends their lines or lies between them", () => {
  const property = fc.property(
    contents,
    fc.constantFrom("\n", "\r\n", " ", ""),
    fc.lorem(),
    (blocks, end, text) => {
      const read = readPemBlocks(text + blocks.map(pemOf).join(text).replaceAll("\n", end));
      expect(read.map((block) => new Uint8Array(bytesOf(block)))).toEqual(blocks);
    },
  );
  fc.assert(property, { seed: 1 });
});

test("a block cut short is noticed", () => {
  const property = fc.property(contents, fc.nat(), (blocks, cut) => {
    const last = pemOf(blocks[0]).trim();
    const length = "-----BEGIN ".length + (cut % (last.length - "-----BEGIN ".length));
    expect(readPemBlocks(blocks.map(pemOf).join("") + last.slice(0, length))).toBeUndefined();
  });
  fc.assert(property, { seed: 1 });
});

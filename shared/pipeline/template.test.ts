import fc from "fast-check";
import { expect, test } from "vitest";
import { templateVariables } from "../policy/policy.ts";
import * as template from "./template.ts";

const parseTemplate = (text) => template.parseTemplate(text, templateVariables);

test.each([
  ["", []],
  ["$5 {a}", ["$5 {a}"]],
  ["ip=${.conn.client_ip};", ["ip=", { variable: "conn.client_ip" }, ";"]],
  ["${ .tls.version }${.conn.id}", [{ variable: "tls.version" }, { variable: "conn.id" }]],
  ["$${.conn.id}", ["${.conn.id}"]],
])("parses %j", (text, parts) => expect(parseTemplate(text)).toEqual({ parts }));

test.each(["${", "a${.conn.id", "${}", "${conn.id}", "${.conn}", "${.constructor}", "${.${.conn.id}}"])(
  "refuses %j",
  (text) => expect(parseTemplate(text).problem).toMatch(/at character \d/),
);

const write = (parts) =>
  parts.map((part) => (part.variable ? `\${.${part.variable}}` : part.split("${").join("$${"))).join("");

test("whatever it accepts, it has read without loss", () => {
  const pieces = fc.oneof(
    fc.constantFrom("$", "{", "}", "${", "$${", ".", "a", "é"),
    fc.constantFrom(...templateVariables).map((name) => `\${.${name}}`),
  );
  let accepted = 0;
  const property = fc.property(fc.string({ unit: pieces }), (text) => {
    const { parts } = parseTemplate(text);
    if (parts) accepted++;
    return !parts || write(parts) === text;
  });
  fc.assert(property, { seed: 4, numRuns: 5000 });
  expect(accepted).toBeGreaterThan(1000);
});

test("arbitrary text gives parts or a problem", () => {
  const property = fc.property(fc.array(fc.string({ unit: "binary" })), (pieces) => {
    const result = parseTemplate(pieces.join("${"));
    return Array.isArray(result.parts) !== (typeof result.problem === "string");
  });
  fc.assert(property, { seed: 4, numRuns: 1000 });
});

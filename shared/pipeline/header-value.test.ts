import fc from "fast-check";
import { expect, test } from "vitest";
import { headerSafe, renderTemplate } from "./header-value.ts";

const variable = { variable: "oauth.user.name" };

test("no value can leave its header, or pass for another value", () => {
  expect(headerSafe("a\r\nset-cookie: b")).toBe("a%0D%0Aset-cookie: b");
  expect(headerSafe(" admin\0 ")).toBe("%20admin%00%20");
  const unit = fc.oneof(
    fc.constantFrom("\r", "\n", "\0", "\x7f", "\x85", "\ud800"),
    fc.string({ unit: "binary" }),
  );
  const property = fc.property(fc.string({ unit: unit.filter((text) => text !== "") }), (value) => {
    return !/\p{Cc}/u.test(renderTemplate(["a", variable, "b"], () => value));
  });
  fc.assert(property, { seed: 4, numRuns: 1000 });
});

test("a value is not itself read as a template", () => {
  expect(renderTemplate([variable], () => "${.conn.id} $&")).toBe("${.conn.id} $&");
});

test("a long value is cut, and the template's own text stays", () => {
  const value = renderTemplate(["a=", variable, variable, "; Secure"], () => "x".repeat(6000));
  expect(value).toHaveLength(8192);
  expect(value).toMatch(/^a=x+; Secure$/);
});

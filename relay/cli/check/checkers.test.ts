import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { runCulvert, tempFolder } from "../../../test/harness/process.ts";
import { checkers, kindOf } from "./checkers.ts";

const secret = "hunter2-hunter2-hunter2";

test.each([
  ["relay", `edge:\n  secret: ${secret}\nports: {}`],
  [
    "agent",
    `connect: {token: ${secret}, proxy_url: "http://me:${secret}@proxy:1"}\nlisteners: [{endpoint_id: a, addr: 80}]`,
  ],
  [
    "agent",
    `version: 2
authtoken: ${secret}
tunnels:
  web:
    proto: http
    addr: 80
    basic_auth: ["me:${secret}"]
    request_header: { add: ["Authorization: Bearer ${secret}"] }
    verify_webhook: { provider: github, secret: ${secret} }
  app:
    proto: http
    addr: 81
    oauth: { provider: google, client_id: id, client_secret: ${secret} }`,
  ],
  ["forward", `ports: [{addr: 3000, endpoint_id: db}]\nconnect: {token: ${secret}}`],
  [
    "edge",
    `# edge\nCULVERT_URL=https://example.com\nCULVERT_EDGE_SECRET=${secret}\nCULVERT_STORAGE_KEY=${secret}\nCULVERT_API_KEY=${secret}`,
  ],
])("a %s file is recognised, and its secrets are masked", (kind, text) => {
  expect(kindOf(text, "file")).toBe(kind);
  const shown = JSON.stringify(checkers[kind](text, "file").settings);
  expect(shown).toContain("********");
  expect(shown).not.toContain("hunter2");
});

test.each(["basic_auth", "deny", "min_tls_version", "rate_limit"])(
  "an empty %s is refused, as at the start",
  (key) => {
    expect(() => checkers.agent(`tunnels:\n  a:\n    addr: 80\n    ${key}:`, "file")).toThrow(
      `file:4: tunnels.a.${key} is empty`,
    );
  },
);

test("an authorized_keys file is recognised, and a bad line is named", () => {
  const blob = Buffer.concat([Buffer.from("\0\0\0\x0bssh-ed25519\0\0\0\x20"), Buffer.alloc(32, 7)]);
  const key = `ssh-ed25519 ${blob.toString("base64")}`;
  expect(kindOf(`from="10.0.0.0/8" ${key} laptop`, "keys")).toBe("authorized-keys");
  expect(Object.keys(checkers["authorized-keys"](key, "keys").settings)).toEqual([key]);
  expect(() => checkers["authorized-keys"](`${key}\nrubbish`, "keys")).toThrow("keys:2: expected");
});

test.concurrent("the command names a mistyped key, its line and the nearest", async () => {
  const path = join(tempFolder(), "any.yaml");
  writeFileSync(path, "# a relay\nclustre:\n  join: [a]\n");
  const run = await runCulvert(["config", "check", path]);
  expect(run).toMatchObject({ code: 1, stdout: "" });
  expect(run.stderr).toContain(`${path}:2: unknown key "clustre"; the nearest known key is "cluster"`);
});

test.concurrent("a saved token is in the default file, and is not shown", async () => {
  const options = { env: { XDG_CONFIG_HOME: tempFolder() } };
  expect((await runCulvert(["config", "add-authtoken", secret], options)).output).toMatch(
    /^Saved authtoken to \S+\n$/,
  );
  const run = await runCulvert(["config", "check"], options);
  expect(JSON.parse(run.stdout)).toMatchObject({ version: "2", authtoken: "********" });
});

import { expect, test } from "vitest";
import { load, valid } from "../../platform/config/loading.ts";

const REMOTE = "remote:\n  - id: peer\n    address: 192.0.2.1\n";
const rule = (...lines) => `${REMOTE}acl:\n  - id: rule\n    ${lines.join("\n    ")}\n`;

test.each([
  [`${REMOTE}    cert-hostname: dns.example\n`, 'add "tls: on"'],
  [`${REMOTE}    tls: on\n    cert-key: c2hvcnQ=\n`, "not a key pin"],
  [`${REMOTE}remotes:\n  - id: peer\n`, "the same id"],
  [rule("remote: peer", "address: 192.0.2.2"), "split the rule in two"],
  [rule("name-servers: on", "deny: on"), "deny by address"],
  ["zone:\n  - domain: example.org\n    retry-min-interval: 9\n    retry-max-interval: 8\n", "is below retry-min"],
  ["zone:\n  - domain: example.org\n    request-edns-option: hello\n", "has no code"],
])("%j is refused", (text, cause) => {
  expect(load(text).errors).toEqual([expect.stringContaining(cause)]);
});

test("a remote's port is 853 with tls, wherever that stands", () => {
  const portIn = (text) => valid(text).remote.get("peer").address[0].port;
  expect([portIn(REMOTE), portIn(`${REMOTE}    tls: on\n`)]).toEqual([53, 853]);
});

test("the old tcp-reply-timeout counts seconds", () => {
  expect(valid("server:\n    tcp-reply-timeout: 10\n").server["tcp-remote-io-timeout"]).toBe(10_000);
});

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { zoneText } from "../../authority/update/updating.ts";
import { startInProcess } from "../../support/gateway.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { runSheetbend } from "../../support/sheetbend.ts";

const directory = scratchDirectory({
  "good.conf": "server:\n  tcp-handshake-timeout: 4\n",
  "bad.conf": "server:\n  lisen: ::1\n  udp-workers: 0\n",
});
const confCheck = (name) => runSheetbend(["conf-check", "-c", join(directory, name)]);

test("a config with only notices passes", async () => {
  const { code, stdout, stderr } = await confCheck("good.conf");
  expect({ code, stdout }).toEqual({ code: 0, stdout: "Configuration is valid\n" });
  expect(stderr).toContain("good.conf:2: notice: server.tcp-handshake-timeout has no effect here");
});

test("errors are listed, one a line, and fail the command", async () => {
  const { code, stdout, stderr } = await confCheck("bad.conf");
  expect({ code, stdout }).toEqual({ code: 1, stdout: "" });
  expect(stderr.trim().split("\n")).toEqual([
    `${join(directory, "bad.conf")}:2: unknown option "lisen" in server; did you mean "listen"?`,
    `${join(directory, "bad.conf")}:3: server.udp-workers: "0" is out of range; write at least 1`,
  ]);
});

test("a reload refuses a config file that has become empty, and the zones stay", async () => {
  const { gateway, server } = await startInProcess({ zones: { "example.org": zoneText() } });
  writeFileSync(server.configPath, "");
  await expect(gateway.reload()).rejects.toThrow("is empty; restore it");
  expect((await server.ask("example.org SOA")).rcode).toBe("NOERROR");
});

const check = (config, files = {}) =>
  runSheetbend(["conf-check", "-c", join(scratchDirectory({ "a.conf": config, ...files }), "a.conf")], {
    env: { SHEETBEND_PUBLISH_TOKEN: "" },
  });

test("every file that the server would miss is named with its option", async () => {
  const { code, stderr } = await check(`
server: { listen-tls: 127.0.0.1@8853, cert-file: cert.pem, key-file: key.pem }
control: { listen-http: 127.0.0.1@8080, token-file: api.token }
plugin: [{ id: p, file: p.js }]
module: [{ id: m, file: m.js }]
remote: [{ id: r, address: 127.0.0.1, tls: on, ca-file: ca.pem }]
resolver: [{ id: own, type: plugin, file: resolver.js }]
provider:
  - { id: code, type: plugin, file: provider.js }
  - { id: db, type: sql, url: "mysql://dns@127.0.0.1/dns", password-file: db.password }
`);
  expect(code, stderr).toBe(0);
  expect(
    [...stderr.matchAll(/warning: cannot read (\S+) \S+\/([^/:]+):/g)].map((match) => match.slice(1).join(" ")),
  ).toEqual([
    "server.cert-file cert.pem",
    "server.key-file key.pem",
    "control.token-file api.token",
    "remote[r].ca-file ca.pem",
    "resolver[own].file resolver.js",
    "provider[code].file provider.js",
    "provider[db].password-file db.password",
    "module[m].file m.js",
    "plugin[p].file p.js",
  ]);
});

test("a certificate that does not load is pointed out", async () => {
  const pem = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";
  const config = "server: { listen-tls: 127.0.0.1@8853, cert-file: a.pem, key-file: a.pem }";
  const { code, stderr } = await check(config, { "a.pem": pem });
  expect([code, stderr]).toEqual([0, expect.stringContaining("cert-file and key-file cannot be used")]);
});

test("a missing publish token is pointed out", async () => {
  const { code, stderr } = await check("edge: { url: http://127.0.0.1:1, token-file: edge.token }");
  expect([code, stderr]).toEqual([0, expect.stringMatching(/warning: .*edge\.token-file/)]);
});

test.each([
  ["update-type: [NS, DS]", "update-type"],
  ["update-owner: zone", "update-owner"],
])("a denial with %s is said to let mixed updates through", async (limit, option) => {
  const { code, stderr } = await check(`acl:\n  - id: no\n    action: update\n    deny: on\n    ${limit}\n`);
  expect([code, stderr]).toEqual([0, expect.stringContaining(`a.conf:5: warning: with ${option}, the rule denies`)]);
});

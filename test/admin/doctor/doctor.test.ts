import { doctor } from "../../support/operator.ts";
import "../../support/portable-udp.ts";
import { chmodSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { examineFiles } from "../../../gateway/admin/doctor/examine.ts";
import { loadConfig } from "../../../gateway/platform/config/load.ts";
import {
  configFile,
  dsOf,
  keysOf,
  keysTool,
  saved,
  signedConfig,
  startSigned,
} from "../../authority/dnssec/keys/support.ts";
import { startInProcess } from "../../support/gateway.ts";
import { freePort } from "../../support/ports.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { runSheetbend } from "../../support/sheetbend.ts";
import { APEX } from "../../support/zones.ts";
import { command } from "../control/controlling.ts";

const DAY = 86_400;
const SIGNED = "zone:\n  - domain: a.test\n    dnssec-signing: on\n";

async function findingsOf(gateway) {
  return (await doctor(gateway)).map(({ severity, zone, cause }) => [severity, zone, cause].filter(Boolean).join(" "));
}

test("a healthy signed zone has no findings, until its key is readable or its signatures are not replaced", async () => {
  const { gateway, server, clock } = await startInProcess({ config: SIGNED, zones: { "a.test": APEX } });
  expect(await findingsOf(gateway)).toEqual([]);

  const [{ id }] = await keysOf({ server, clock }, "a.test");
  const key = join(server.directory, `keys/keys/${id}.pem`);
  chmodSync(key, 0o644);
  expect(await findingsOf(gateway)).toEqual([
    `error a.test. a private key can be read by other users: ${key} has mode 644`,
  ]);
  chmodSync(key, 0o640);

  await command(gateway, "zone-freeze");
  await clock.advance(14 * DAY - 600);
  expect(await findingsOf(gateway)).toEqual(["warning a.test. a signature expires in 10 minutes"]);
  await clock.advance(2 * DAY);
  expect(await findingsOf(gateway)).toEqual(["error a.test. a signature expired 1 day ago"]);
});

test("a DS that matches no key is an error alone, and a warning beside one that does", async () => {
  const stray = `${APEX}a 60 NS ns.a\na 60 DS 7 13 2 ${"ab".repeat(32)}\n`;
  const parent = await startInProcess({ zones: { test: stray } });
  const { gateway, ...child } = await startInProcess({
    zones: { "a.test": APEX },
    config: `remote:\n  - id: up\n    address: 127.0.0.1@${parent.server.port}
submission:\n  - id: up\n    parent: up
policy:\n  - id: asking\n    ksk-submission: up
${SIGNED}    dnssec-policy: asking\n`,
  });
  const cause = "a.test. parent up has a DS with tag 7 that matches no key";
  expect(await findingsOf(gateway)).toEqual([`error ${cause}, so the zone does not validate`]);

  const [ksk] = await keysOf(child, "a.test");
  const [ds] = await dsOf(child, ksk.id, "a.test");
  parent.server.write({ zones: { test: `${stray}a 60 DS ${ds}\n` } });
  await parent.gateway.reload();
  expect(await findingsOf(gateway)).toEqual([`warning ${cause}`]);
  await parent.gateway.stop();
  expect(await findingsOf(gateway)).toEqual([expect.stringMatching(/^warning a.test. parent up cannot be asked/)]);
});

test("the DS of an offline KSK matches", async () => {
  const parent = await startInProcess({ zones: { org: APEX } });
  const policy = { manual: "on", "offline-ksk": "on", "dnskey-ttl": "1h", "zone-max-ttl": "2h" };
  const before = `remote:\n  - id: up\n    address: 127.0.0.1@${parent.server.port}
submission:\n  - id: up\n    parent: up\n`;
  const { gateway, server, clock } = await startSigned({ ...policy, "ksk-submission": "up" }, { before });
  const [here, vault] = [server.configPath, configFile(signedConfig(policy))].map((path) => keysTool(path, clock));
  await vault("generate ksk=yes");
  await here("pregenerate +20d");
  await here(`import-skr ${saved(await vault(`sign-ksr ${saved(await here("generate-ksr +20d"))}`))}`);
  await command(gateway, "zone-keys-load example.org");
  const [ds] = await vault("ds");
  parent.server.write({
    zones: { org: `${APEX}example 60 NS ns.test.\n${ds}\nexample DS 7 13 2 ${"ab".repeat(32)}\n` },
  });
  await parent.gateway.reload();
  expect(await findingsOf(gateway)).toEqual(["warning example.org. parent up has a DS with tag 7 that matches no key"]);
});

test("secondaries that are behind, lack a zone or are gone, and an edge that fails", async () => {
  const other = await startInProcess({ zones: { "a.test": APEX, "b.test": APEX } });
  const { gateway } = await startInProcess({
    zones: { "a.test": APEX.replace(" 1 ", " 2 "), "b.test": APEX, "c.test": APEX },
    files: { token: "secret" },
    config: `remote:
  - id: slow\n    address: 127.0.0.1@${other.server.port}
  - id: gone\n    address: 127.0.0.1@${await freePort()}
edge:\n    url: http://127.0.0.1:${await freePort()}\n    token-file: token
template:\n  - id: default\n    notify: [slow, gone]
zone:\n  - domain: catalog.invalid\n    catalog-role: generate\n  - domain: a.test\n  - domain: b.test\n  - domain: c.test\n`,
  });
  chmodSync(gateway.config.edge["token-file"], 0o600);
  await expect
    .poll(() => findingsOf(gateway))
    .toEqual([
      expect.stringMatching(/^error publishing fails: /),
      "warning a.test. secondary slow has serial 1 and we have 2",
      "warning c.test. secondary slow answers REFUSED and we have 1",
      expect.stringMatching(/^warning secondary gone cannot be asked: /),
    ]);
});

test.each([
  ["allow: [10.0.0.0/8, fc00::/7]", []],
  ["allow: 0.0.0.0/0\n    domain: corp.test", []],
  ["allow: 0.0.0.0/0", ["error resolver all is open: it forwards for 0.0.0.0-255.255.255.255"]],
  ['allow: "2000::/3"', [expect.stringContaining("is open")]],
])("a forwarder with %j", async (options, findings) => {
  const config = `resolver:\n  - id: all\n    type: forward\n    host: 127.0.0.1@9\n    ${options}\n`;
  expect(await findingsOf((await startInProcess({ config })).gateway)).toEqual(findings);
});

test.each([
  ["provider:\n  - id: db\n    type: sql\n    url: mysql://dns:secret@127.0.0.1/dns\n", ["a database's password"]],
  ["provider:\n  - id: db\n    type: sql\n    url: mysql://dns@127.0.0.1/dns\n", []],
  ['keystore:\n  - id: t\n    backend: pkcs11\n    config: "pkcs11:token=t;pin-value=1 t.so"\n', ["a token's PIN"]],
  ["edge:\n    token-file: unreachable\n", []],
])("the secrets in %j, which all may read", async (text, secrets) => {
  const directory = scratchDirectory({ "knot.conf": text });
  const path = join(directory, "knot.conf");
  chmodSync(path, 0o644);
  // Unlike a closed directory, a link to itself stops root too.
  symlinkSync("unreachable", join(directory, "unreachable"));
  const findings = await examineFiles(loadConfig(path).config, path, 0);
  expect(findings.map(({ cause }) => /which has (.*), can be read/.exec(cause)[1])).toEqual(secrets);
});

test("the command's exit code follows the worst finding, with or without a gateway", async () => {
  const { gateway, server } = await startInProcess({
    zones: { "a.test": `${APEX}x 60 MX 1 real.com\nreal.com 60 A 192.0.2.1\n` },
  });
  const doctor = (...more) => runSheetbend(["doctor", "-c", server.configPath, ...more]);
  expect(await doctor()).toMatchObject({ code: 0, stdout: "no trouble found\n" });

  server.write({ zones: { "a.test": `${APEX}@ 60 MX 1 mail.example.org\nwww.a.test 60 A 192.0.2.1\n` } });
  await gateway.reload();
  const warned = await doctor();
  expect(warned.code).toBe(1);
  expect(warned.stdout).toMatch(
    /^warning: \[a\.test\.\] mail\.example\.org\.a\.test\., in the MX.*write it as mail\.example\.org\.$/m,
  );
  expect(warned.stdout).toContain("write it as www.a.test.\n");

  await gateway.stop();
  server.write({ config: "key:\n  - id: k\n    algorithm: hmac-sha256\n    secret: c2VjcmV0\n" });
  chmodSync(join(server.directory, "sheetbend.conf"), 0o644);
  const stopped = await doctor("--json");
  expect(stopped.code).toBe(2);
  expect(JSON.parse(stopped.stdout).findings.map(({ cause }) => cause)).toEqual([
    expect.stringContaining("no server listens"),
    expect.stringContaining("the config, which has TSIG keys, can be read"),
    expect.stringContaining("final dot"),
    expect.stringContaining("final dot"),
  ]);
});

test("a relay is pointed to the mirror, and that is no trouble", async () => {
  const config = `resolver:\n  - id: worker\n    type: edge\n    url: http://127.0.0.1:${await freePort()}\n`;
  const { server } = await startInProcess({ config });
  const outcome = await runSheetbend(["doctor", "-c", server.configPath]);
  expect(outcome).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^notice: resolver worker .*`sheetbend mirror`/),
  });
});

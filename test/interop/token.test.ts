import { generateKeyPairSync } from "node:crypto";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { expect, test } from "vitest";
import { saved, signedConfig, ZONE } from "../authority/dnssec/keys/support.ts";
import { OPEN_ACL, update } from "../authority/update/updating.ts";
import { NameServer } from "../support/name-server.ts";
import { outputOf } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { runSheetbend, gateway as sheetbend, startSheetbend } from "../support/sheetbend.ts";

const SOFTHSM = "/usr/lib/softhsm/libsofthsm2.so";
/** Enough records for three threads. */
const LARGE = ZONE + Array.from({ length: 10 }, (_, i) => `$GENERATE 1-1001 host$ A 192.0.2.${i}\n`).join("");

process.env.SOFTHSM2_CONF = saved(`directories.tokendir = ${scratchDirectory()}\nlog.level = ERROR\n`);
await outputOf(["softhsm2-util", "--init-token", "--free", "--label", "test", "--pin", "1234", "--so-pin", "5678"]);

async function keystoreWith(habits) {
  const library = join(scratchDirectory(), "token.so");
  const settings = { SOFTHSM: `"${SOFTHSM}"`, SESSIONS: 100, DROP_EVERY: 0, REFUSES_PARAMETER: 0, ...habits };
  const macros = Object.entries(settings).map(([name, value]) => `-D${name}=${value}`);
  const source = join(import.meta.dirname, "peers/strict-token.c");
  await outputOf(["gcc", "-std=gnu17", "-shared", "-fPIC", ...macros, "-o", library, source]);
  return `keystore:\n  - id: hsm\n    backend: pkcs11\n    config: "pkcs11:token=test;pin-value=1234 ${library}"\n`;
}

async function prepare(habits, policy, text: string) {
  const config = signedConfig({ keystore: "hsm", "signing-threads": 3, ...policy }, await keystoreWith(habits));
  return NameServer.prepare(sheetbend, { config, zones: { "example.org": text } });
}

async function expectSigned(server) {
  expect(await server.spawn().waitForLog(/error|\[example.org.\] loaded/)).toContain("loaded");
  await server.waitForLog("zone file written");
  await server.stop();
  expect(server.log).not.toContain("PKCS#11");
  const file = join(server.directory, "example.org.zone");
  expect(await outputOf(["ldns-verify-zone", file])).toContain("verified and complete");
}

test.each([
  ["allows one session", { SESSIONS: 1 }, {}, LARGE],
  ["allows fewer sessions than there are threads", { SESSIONS: 2 }, {}, LARGE],
  ["drops its sessions", { DROP_EVERY: 5 }, {}, ZONE],
  ["drops its sessions under several threads", { DROP_EVERY: 500 }, {}, LARGE],
  ["wants Ed448's parameter", {}, { algorithm: "ed448" }, ZONE],
  ["refuses Ed448's parameter", { REFUSES_PARAMETER: 1 }, { algorithm: "ed448" }, ZONE],
])("a zone is signed on a token that %s", async (_, habits, policy, text) => {
  await expectSigned(await prepare(habits, policy, text));
});

test("a small zone takes updates while threads sign a large one on the token's only session", async () => {
  const before = `server:\n    async-start: on\n${OPEN_ACL}${await keystoreWith({ SESSIONS: 1 })}`;
  const config = `${signedConfig({ keystore: "hsm", "signing-threads": 3 }, before, ["large.test", "example.org"])}    acl: local\n`;
  const server = await startSheetbend({ config, zones: { "large.test": LARGE, "example.org": ZONE } });
  await server.waitForZone("example.org");
  for (let i = 0; !/error|\[large.test.\] loaded/.test(server.log); i++) {
    expect(await update(server, `add host${i} 300 A 192.0.2.1`)).toBe("NOERROR");
    await setTimeout(50);
  }
  await server.stop();
  expect(server.log).not.toContain("PKCS#11");
});

test("an imported Ed448 key signs", async () => {
  const server = await prepare({}, { algorithm: "ed448", manual: "on" }, ZONE);
  const file = saved(generateKeyPairSync("ed448").privateKey.export({ type: "pkcs8", format: "pem" }));
  const words = ["keys", "-c", server.configPath, "example.org", "import-pem", file, "ksk=yes", "zsk=yes"];
  expect(await runSheetbend(words)).toMatchObject({ code: 0 });
  await expectSigned(server);
});

test.each([
  ["drops every session", { DROP_EVERY: 1 }, "the token keeps dropping its sessions"],
  ["has no session to spare", { SESSIONS: 0 }, "the token allows no more sessions"],
])("a token that %s is given up with the cause", async (_, habits, cause) => {
  const server = await prepare(habits, {}, ZONE);
  expect(await server.spawn().waitForLog("PKCS#11")).toContain(cause);
  await server.stop();
});

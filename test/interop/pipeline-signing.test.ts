import { createHash, generateKeyPairSync } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { toHex } from "../../engine/bytes.ts";
import { dnssecFaults } from "../../engine/checks/dnssec.ts";
import { SignatureCheck } from "../../engine/checks/signatures.ts";
import { apexKsks } from "../../engine/dnssec/apex-ksks.ts";
import { zonemdFault } from "../../engine/dnssec/zonemd.ts";
import { Type } from "../../engine/protocol.ts";
import { formatRecord } from "../../engine/records/rdata.ts";
import { dnskeyFor, keysInEnvironment } from "../../gateway/authority/publish/pipeline/signing-keys.ts";
import { rollBack } from "../../gateway/authority/publish/rollback.ts";
import { EdgeClient } from "../../gateway/client/edge/client.ts";
import { verifierFor } from "../../gateway/zone/dnssec/public-key.ts";
import { hosts, startInstrumented, zoneText } from "../authority/publish/instrumented.ts";
import { newKey, pemOf, pipelineTo } from "../authority/publish/project.ts";
import { outputOf } from "../support/program.ts";
import { scratchDirectory, writeFiles } from "../support/scratch.ts";
import { runSheetbend } from "../support/sheetbend.ts";
import { READ_TOKEN } from "../support/workerd.ts";

const DAY = 86_400;
const edge = await startInstrumented();
beforeEach(() => edge.control("reset"));
const { publish, plan, served, client } = pipelineTo(edge);
const [first, second] = [newKey(), newKey()];
const keys = [first];

const SIGNING = "dnssec-signing: on";
const NO_SERIAL = ["zonefile-load: difference-no-serial", "journal-content: all"];

function project(
  text: string,
  options: string[] = [SIGNING],
  { policy = [], edge: more = [], zones = ["a.test"] } = {},
) {
  const lines = (list: string[]) => list.map((line) => `    ${line}\n`).join("");
  return {
    "sheetbend.conf": `${edge.config}${lines(["id: main", ...more])}policy:\n  - id: p\n${lines(["rrsig-lifetime: 30d", "rrsig-refresh: 21d", ...policy])}template:\n  - id: default\n${lines(["storage: .", "dnssec-policy: p", ...options])}zone:\n${zones.map((zone) => `  - domain: ${zone}\n`).join("")}`,
    ...Object.fromEntries(zones.map((zone) => [`${zone}.zone`, text])),
  };
}

const textOf = (zone) => `${Array.from(zone.records(), (record) => formatRecord(record)).join("\n")}\n`;

test("a year of daily runs, with gaps and a rollover, is never bogus and seldom makes a version", {
  timeout: 240_000,
}, async () => {
  const start = Math.floor(Date.now() / 1000);
  const options = [SIGNING, ...NO_SERIAL, "zonemd-generate: zonemd-sha384"];
  const keysOn = (day: number) => (day < 150 ? [first] : day < 170 ? [first, second] : [second]);
  const isMissed = (day: number) => day % 100 >= 20 && day % 100 < 38;
  const dsOf = (key) => dnskeyFor(key, { algorithm: "ecdsap256sha256" } as never);
  const serials = [];
  let zone;
  for (let day = 0; day < 365; day++) {
    const now = start + day * DAY;
    // Just before the run, when signatures are oldest, and just after it.
    const check = () => {
      expect(dnssecFaults(zone, new SignatureCheck(zone, now, verifierFor), 1), `day ${day}`).toEqual([]);
      expect(apexKsks(zone).dnskeys.map(toHex)).toContain(toHex(dsOf(day < 160 ? first : second)));
      expect(zonemdFault(zone, createHash)).toBeUndefined();
    };
    if (zone) check();
    if (isMissed(day) || day % 2 === 1) continue;
    const files = project(zoneText(1, `www TXT ${Math.floor(day / 90)}`), options, { policy: ["nsec3: on"] });
    const { committed, why } = await publish(files, { keys: keysOn(day), now });
    expect(why).toBe("");
    if (!committed) continue;
    zone = await served();
    serials.push(zone.serial);
    check();
  }
  expect(serials).toEqual(serials.map((_, i) => i + 1));
  expect(serials.length).toBeLessThan(50);
});

test("keys of several kinds sign side by side, as BIND's checker agrees, and an edit keeps the other signatures", async () => {
  const several = [
    generateKeyPairSync("ed25519").privateKey,
    generateKeyPairSync("rsa", { modulusLength: 1024 }).privateKey,
    first,
  ];
  const files = (more: string) => project(zoneText(1, `${hosts("x", 300)}\nsub NS ns\n${more}`), [SIGNING]);
  await publish(files(""), { keys: several });
  const planned = await plan(files("h7 A 192.0.2.7"));
  expect(planned.zones).toMatchObject([{ newSignatures: 9, added: [{ type: Type.SOA }, { type: Type.A }] }]);
  await publish(files("h7 A 192.0.2.7"), { keys: several });
  const zone = await served();
  expect(zone.serial).toBe(planned.zones[0].after.contents.serial);
  const cwd = scratchDirectory({ signed: textOf(zone) });
  expect(await outputOf(["sh", "-c", "dnssec-verify -z -o a.test signed 2>&1"], { cwd })).toMatch(
    /RSASHA256.*ECDSAP256.*ED25519/s,
  );
});

test("what would break the chain of trust is held back, until --new-keys", async () => {
  const text = zoneText(1);
  await publish(project(text), { keys });
  expect((await publish(project(text), { keys: [second] })).why).toMatch(
    /KSK \d+, which SHEETBEND_SIGNING_KEY does not have/,
  );
  expect((await publish(project(zoneText(2), []), { keys })).why).toContain("but dnssec-signing is off");
  expect((await publish(project(text))).why).toContain("this publisher signed it last");
  expect((await client.head()).version).toBe(1);
  expect(await publish(project(text), { keys: [second], newKeys: true })).toMatchObject({ committed: true, why: "" });
  const back = { version: 1, publisher: "main", zones: [], withheld: new Set<string>(), now: Date.now() / 1000 };
  await expect(rollBack(client, back)).rejects.toThrow(/shares no KSK.*--new-keys/);
  expect((await rollBack(client, { ...back, newKeys: true })).committed).toBe(true);
});

test("zones that were signed elsewhere are checked as the config asks, and never go out expired", async () => {
  await publish(project(zoneText(1, "www A 192.0.2.1"), [SIGNING, "zonemd-generate: zonemd-sha512"]), { keys });
  const signed = textOf(await served());
  await edge.control("reset");
  const forged = signed.replace("192.0.2.1\n", "192.0.2.2\n");
  expect((await publish(project(forged, ["dnssec-validation: on"]))).why).toContain("DNSSEC validation failed");
  expect((await publish(project(forged, ["zonemd-verify: on"]))).why).toMatch(/^the zone .*ZONEMD/);
  expect((await publish(project(signed, []), { now: Date.now() / 1000 + 31 * DAY, force: true })).why).toContain(
    "expired at",
  );
  expect(await edge.answer("www.a.test A")).toBe("SERVFAIL");
  expect((await publish(project(signed, ["dnssec-validation: on", "zonemd-verify: on"]))).why).toBe("");
  expect(await edge.answer("www.a.test A")).toBe("192.0.2.1");
});

test("the serial follows the edge's only when records change, past a rollback and a lost race", async () => {
  const files = (serial: number, text: string) =>
    project(zoneText(serial, `www TXT ${text}`), [...NO_SERIAL, "serial-policy: dateserial"]);
  const now = Date.UTC(2030, 0, 2) / 1000;
  await publish(files(5, "a"), { now });
  expect((await publish(files(9, "a"), { now })).committed).toBe(false);
  await publish(files(1, "b"), { now });
  expect((await served()).serial).toBe(2030010200);
  await publish(files(1, "c"), { now });
  await rollBack(client, { version: 2, publisher: "main", zones: [], withheld: new Set(), now });
  let races = 0;
  const through = Object.assign(new EdgeClient(edge), {
    async commit(commit) {
      if (races++ === 0) await publish(files(1, "d"), { now });
      return client.commit(commit);
    },
  });
  await publish(files(1, "e"), { now }, through);
  expect([(await served()).serial, await edge.answer("www.a.test TXT")]).toEqual([2030010203, '"e"']);
});

test("an old checkout of a signed zone is held back, though renewals have moved the serial", async () => {
  await publish(project(zoneText(7)), { keys });
  expect((await publish(project(zoneText(6, "www TXT old")), { keys })).why).toContain("serial 6 is older than 7");
});

test("edge.max-removals counts what is gone, not what changed, and holds records and zones until --force", async () => {
  const files = (text: string, zones = ["a.test", "b.test"]) =>
    project(zoneText(1, text), [SIGNING], { edge: ["max-removals: 30"], zones });
  await publish(files(hosts("x", 18)), { keys });
  expect((await publish(files(hosts("y", 12)), { keys })).why).toBe("");
  const cut = files(hosts("y", 7));
  expect((await plan(cut)).held.size).toBe(2);
  expect(await publish(cut, { keys })).toMatchObject({
    committed: false,
    why: expect.stringContaining("5 of its 14 records"),
  });
  const fewer = files(hosts("y", 12), ["a.test"]);
  expect(await publish(fewer, { keys })).toMatchObject({
    committed: false,
    why: expect.stringContaining("1 of 2 zones"),
  });
  await publish(files("", ["a.test"]), { keys, force: true });
  expect([await edge.answer("h1.a.test TXT"), await edge.answer("h1.b.test TXT")]).toEqual(["NXDOMAIN", "REFUSED"]);
});

test("keys are read however their lines end, and one that is cut off is refused without being shown", () => {
  const both = pemOf(first) + pemOf(second) + pemOf(first);
  for (const end of ["\r\n", " ", "\\n"]) expect(keysInEnvironment(both.replaceAll("\n", end))).toHaveLength(2);
  expect(() => keysInEnvironment(both.slice(0, -60))).toThrow(
    /^SHEETBEND_SIGNING_KEY is not a list of private keys; [^+]*$/,
  );
});

test("the commands: keygen, publish, ds, plan in each format, doctor and /health", { timeout: 120_000 }, async () => {
  const cwd = scratchDirectory(project(zoneText(1), [SIGNING, ...NO_SERIAL]));
  const run = (args: string, env = {}) => runSheetbend(args.split(" "), { cwd, env });
  expect(await run("publish", edge.env)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("left to the gateway: a.test."),
  });
  await run("keygen");
  expect([statSync(join(cwd, "signing.pem")).mode & 0o777, readFileSync(join(cwd, ".gitignore"), "utf8")]).toEqual([
    0o600,
    "/signing.pem\n",
  ]);
  const env = { ...edge.env, SHEETBEND_SIGNING_KEY: readFileSync(join(cwd, "signing.pem"), "utf8") };
  expect((await run("publish", env)).code).toBe(0);
  writeFiles(cwd, { signed: textOf(await served()) });
  const ds = await outputOf(["dnssec-dsfromkey", "-2", "-f", "signed", "a.test"], { cwd });
  expect((await run("ds", env)).stdout.toUpperCase()).toContain(ds.split(" DS ")[1]);

  const reader = { SHEETBEND_READ_TOKEN: READ_TOKEN };
  expect((await run("plan", reader)).code).toBe(0);
  writeFiles(cwd, { "a.test.zone": zoneText(1, 'www TXT "```"') });
  const added = [
    "a.test. 300 IN SOA ns.a.test. hostmaster.a.test. 2 3600 600 86400 300",
    'www.a.test. 300 IN TXT "```"',
  ];
  const json = await run("plan --format json", reader);
  expect([json.code, JSON.parse(json.stdout)]).toMatchObject([2, { zones: [{ serialAfter: 2, added }] }]);
  expect((await run("plan --format markdown", reader)).stdout).toContain(`\n+ ${added[1]}\n\`\`\`\n`);

  expect(await run("doctor", reader)).toMatchObject({ code: 0, stdout: expect.stringContaining("expires in 29 days") });
  const health = (days: number) => fetch(`${edge.url}/health?min-days=${days}`);
  expect(Math.round((await (await health(14)).json()).signaturesExpireIn / DAY)).toBe(30);
  await edge.control("advance", 17 * DAY);
  expect([(await health(12)).status, (await health(14)).status]).toEqual([200, 503]);
  await publish(project(zoneText(1), [SIGNING]), { keys, newKeys: true, now: Date.now() / 1000 - 20 * DAY });
  expect(await run("doctor", reader)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("warning: [a.test.] a signature at the edge expires in 9 days"),
  });
});

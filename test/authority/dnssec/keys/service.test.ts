import { atRest, zoneReport } from "../../../support/operator.ts";
import "../../../support/portable-udp.ts";
import { readdirSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { PublishService } from "../../../../gateway/authority/publish/service.ts";
import { command, control } from "../../../admin/control/controlling.ts";
import { startInProcess } from "../../../support/gateway.ts";
import { servedZone } from "../../../support/operator.ts";
import { scratchDirectory } from "../../../support/scratch.ts";
import { inJournal } from "../../store/serving.ts";
import { DAY, HOUR, keysOf, signedConfig, startSigned, ZONE } from "./support.ts";

/** The files of the KSK and the ZSK. */
const keyFiles = async (signed) =>
  (await keysOf(signed)).map(({ id }) => join(signed.server.directory, `keys/keys/${id}.pem`));
const pemFiles = ({ server }) => readdirSync(join(server.directory, "keys/keys"));

test("the first keys are private files, and sign again after a restart", async () => {
  const signed = await startSigned();
  const first = await signed.answer("DNSKEY");
  expect(first).toHaveLength(2);
  expect(await signed.states()).toEqual(["KSK ready", "ZSK active"]);
  expect((await keyFiles(signed)).map((path) => statSync(path).mode & 0o777)).toEqual([0o600, 0o600]);
  await signed.restart();
  expect(await signed.answer("DNSKEY")).toEqual(first);
});

test("a ZSK rolls by itself, and each step has a new serial and is journalled", async () => {
  const signed = await startSigned({ "zsk-lifetime": "1d", "delete-delay": "5h", "dnskey-ttl": "30m" }, { api: true });
  const serials = [await signed.serial()];
  const after = async (seconds, ...states) => {
    const before = await signed.states();
    expect((await zoneReport(signed.gateway)).nextKeyEvent.at).toBe(signed.clock.now() + seconds);
    await signed.pass(seconds - 1);
    expect(await signed.states()).toEqual(before);
    await signed.pass(1);
    expect(await signed.states()).toEqual(["KSK ready", ...states]);
    serials.push(await signed.serial());
  };
  await after(DAY, "ZSK active", "ZSK published");
  await after(1.5 * HOUR, "ZSK retired", "ZSK active");
  await after(3 * HOUR, "ZSK removed", "ZSK active");
  expect(await signed.answer("DNSKEY")).toEqual(Array(2).fill(expect.stringContaining(" 1800 DNSKEY")));
  expect(new Set(serials).size).toBe(4);
  const versions = await inJournal(signed.gateway, (journal) => journal.versions("example.org.", 3));
  expect(versions.map(({ fromSerial }) => fromSerial)).toEqual(serials.slice(0, 3).reverse());
  expect(pemFiles(signed)).toHaveLength(3);
  await after(5 * HOUR, "ZSK active");
  expect(pemFiles(signed)).toHaveLength(2);
});

describe("a wait of two hours", () => {
  async function halfway(policy = {}) {
    const signed = await startSigned(policy);
    await command(signed.gateway, "zone-key-rollover example.org zsk");
    await signed.pass(HOUR);
    return signed;
  }
  async function endsAfter(signed, seconds) {
    await signed.pass(seconds - 1);
    expect(await signed.states()).toEqual(["KSK ready", "ZSK active", "ZSK published"]);
    await signed.pass(1);
    expect(await signed.states()).toEqual(["KSK ready", "ZSK retired", "ZSK active"]);
  }

  test("stands still during an outage", async () => {
    const signed = await halfway();
    await signed.restart(() => signed.clock.advance(20 * DAY));
    await endsAfter(signed, HOUR);
  });

  test.each([20 * DAY, -20 * DAY])("is not changed by a jump of %d seconds", async (seconds) => {
    const signed = await halfway();
    await signed.clock.jump(seconds);
    await command(signed.gateway, "zone-keys-load example.org");
    await endsAfter(signed, HOUR);
  });

  test("is not shortened by lowering the TTL", async () => {
    const signed = await halfway();
    signed.server.write({ config: signedConfig({ "dnskey-ttl": 1 }) });
    await signed.gateway.reload();
    await command(signed.gateway, "zone-keys-load example.org");
    await endsAfter(signed, 2 * HOUR);
  });

  test("begins when the edge has the change, and allows for its delay", async () => {
    const signed = await startSigned({}, { api: true });
    onTestFinished(() => void vi.restoreAllMocks());
    vi.spyOn(PublishService.prototype, "publishes").mockReturnValue(true);
    await command(signed.gateway, "zone-key-rollover example.org zsk");
    await signed.pass(3 * HOUR);
    expect((await zoneReport(signed.gateway)).nextKeyEvent).toEqual({ event: "new ZSK active", at: undefined });
    vi.spyOn(PublishService.prototype, "lacks").mockReturnValue(false);
    await endsAfter(signed, 10 + 2 * HOUR + 30);
  });
});

test("a rollover that cannot store its key is put off, and signing goes on", async () => {
  const signed = await startSigned({ "zsk-lifetime": "1d" });
  const { PemDirectory } = await import("../../../../gateway/authority/dnssec/keys/keystore/pem.ts");
  vi.spyOn(PemDirectory.prototype, "save").mockRejectedValueOnce(new Error("the disk is full"));
  await signed.pass(DAY);
  expect(signed.log.join("\n")).toMatch(/error: .*put off.*ZSK rollover started: the disk is full/);
  await command(signed.gateway, "zone-sign example.org");
  await signed.pass(300);
  expect(await signed.states()).toEqual(["KSK ready", "ZSK active", "ZSK published"]);
});

test("requests that cannot be met are refused", async () => {
  const { gateway } = await startSigned({ "single-type-signing": "on" });
  await expect(command(gateway, "zone-key-rollover example.org zsk")).rejects.toThrow("one key is both KSK and ZSK");
  await command(gateway, "zone-key-rollover example.org ksk");
  await expect(command(gateway, "zone-key-rollover example.org ksk")).rejects.toThrow("a rollover is under way");
  await expect(command(gateway, "zone-ksk-submitted example.org")).rejects.toThrow("no KSK is waiting");
});

test.each([
  ["none", [0, 0, 0]],
  ["delete-dnssec", [1, 1, 1]],
  ["rollover", [1, 0, 1]],
  ["always", [1, 1, 1]],
  ["double-ds", [1, 1, 2]],
])("cds-cdnskey-publish: %s, with a KSK that is ready, active and being replaced", async (mode, expected) => {
  const signed = await startSigned({ "cds-cdnskey-publish": mode, "cds-digest-type": "sha384" });

  const counts = [];
  const note = async () => {
    const zone = await servedZone(signed.gateway);
    const rdatas = (type) => zone.rrset(zone.origin, type)?.rdatas ?? [];
    counts.push(rdatas(59).length);
    expect(rdatas(60)).toHaveLength(rdatas(59).length);
    for (const cds of rdatas(59)) expect(cds[3]).toBe(mode === "delete-dnssec" ? 0 : 4);
  };
  await note();
  await command(signed.gateway, "zone-ksk-submitted example.org");
  await note();
  await command(signed.gateway, "zone-key-rollover example.org ksk");
  await signed.pass(2 * HOUR);
  await note();
  expect(counts).toEqual(expected);
});

test.each([
  ["1d", [false, false, true]],
  ["0", [false, false, false]],
  ["-1", [false, true, false]],
])("nsec3-salt-lifetime: %s, over a restart, a new ZSK and a day", async (lifetime, expected) => {
  const signed = await startSigned({ nsec3: "on", "nsec3-salt-lifetime": lifetime });
  const salts = [await signed.answer("NSEC3PARAM")];
  await signed.restart();
  salts.push(await signed.answer("NSEC3PARAM"));
  await command(signed.gateway, "zone-key-rollover example.org zsk");
  for (const seconds of [2 * HOUR, DAY]) {
    await signed.pass(seconds);
    salts.push(await signed.answer("NSEC3PARAM"));
  }
  expect(salts.slice(1).map(([salt], i) => salt !== salts[i][0])).toEqual(expected);
});

test("ksk-shared gives zones one KSK, also after a rollover, until the last lets go of it", async () => {
  const domains = ["a.example", "b.example"];
  const started = await startInProcess({
    config: signedConfig({ "ksk-shared": "on" }, "", domains),
    zones: { "a.example": ZONE, "b.example": ZONE },
  });
  const { gateway } = started;
  const ksks = async (zone) => (await keysOf(started, zone)).flatMap(({ id, role }) => (role === "KSK" ? id : []));
  const [a, b] = domains;
  await Promise.all(domains.map((zone) => command(gateway, `zone-key-rollover ${zone} ksk`)));
  expect(await ksks(a)).toHaveLength(2);
  expect(await ksks(b)).toEqual(await ksks(a));
  await control(gateway, `zone-purge ${a} +kaspdb`);
  expect(pemFiles(started)).toHaveLength(3);
  await control(gateway, `zone-purge ${b} +kaspdb`);
  expect(pemFiles(started)).toEqual([]);
});

describe("no new KSK is made", () => {
  const refusal = (sign) => expect.stringMatching(new RegExp(`not served.*${sign}.*would not match the DS`));

  test("when the key directory is gone and the journal has the zone signed", async () => {
    const signed = await startSigned();
    const before = await signed.answer("DNSKEY");
    const [keys, away] = ["keys", "away"].map((name) => join(signed.server.directory, name));
    await signed.restart(() => renameSync(keys, away));
    expect(signed.log).toContainEqual(refusal("the zone shows a KSK"));
    await signed.restart(() => renameSync(away, keys));
    expect(await signed.answer("DNSKEY")).toEqual(before);
  });

  test("when the zone file has a CDS", async () => {
    const { log } = await startSigned({}, { text: `${ZONE}@ CDS 4711 13 2 ${"ab".repeat(32)}\n` });
    expect(log).toContainEqual(refusal("tag 4711"));
  });

  test("when there are private keys and no database", async () => {
    const { log } = await startSigned({}, { files: { "keys/keys/0a.pem": "" } });
    expect(log).toContainEqual(refusal("private keys that no database describes"));
  });

  test("when a parent zone on this server has a DS", async () => {
    const zones = { org: `${ZONE}example NS ns\nexample DS 4711 13 2 ${"ab".repeat(32)}\n` };
    const { gateway, server, log } = await startInProcess({ zones });
    server.write({ config: `${signedConfig()}  - domain: org\n`, zones: { "example.org": ZONE } });
    await gateway.reload();
    expect(log).toContainEqual(refusal("the parent zone shows a KSK with the tag 4711"));
  });

  test("when a private key is missing or is another", async () => {
    const signed = await startSigned();
    const [ksk, zsk] = await keyFiles(signed);
    renameSync(zsk, ksk);
    await expect(command(signed.gateway, "zone-keys-load example.org")).rejects.toThrow("holds another key");
    writeFileSync(ksk, "");
    await expect(command(signed.gateway, "zone-keys-load example.org")).rejects.toThrow("holds no private key");
    await signed.restart(() => rmSync(ksk));
    expect(signed.log).toContainEqual(expect.stringMatching(/cannot read the private key.*put the file back/));
    expect(pemFiles(signed)).toEqual([]);
  });
});

test("after a purge the zone gets new keys, and a restore brings back the old", async () => {
  const signed = await startSigned();
  const { gateway } = signed;
  const before = await signed.answer("DNSKEY");
  const directory = scratchDirectory();
  await command(gateway, `zone-backup +keysonly +backupdir ${directory}`);
  await control(gateway, "zone-purge example.org +kaspdb");
  await command(gateway, "zone-keys-load example.org");
  expect(await signed.answer("DNSKEY")).not.toEqual(before);
  await command(gateway, `zone-restore +keysonly +backupdir ${directory}`);
  await expect.poll(() => signed.answer("DNSKEY")).toEqual(before);
});

test("only the keys of zones that are gone are orphans", async () => {
  const started = await startInProcess({
    config: signedConfig({}, "", ["a.example", "b.example"]),
    zones: { "a.example": ZONE, "b.example": ZONE },
  });
  started.server.write({ config: signedConfig({}, "", ["a.example"]) });
  await started.gateway.reload();
  await control(started.gateway, "zone-purge -- +orphan +kaspdb");
  const kept = await keysOf(started, "a.example");
  expect(pemFiles(started)).toEqual(kept.map(({ id }) => `${id}.pem`).sort());
});

test("the keys of a zone whose answers are signed by a module roll as well", async () => {
  const config = `policy:\n  - id: p\n    single-type-signing: on\n    ksk-lifetime: 1d
mod-onlinesign:\n  - id: m\n    policy: p\nzone:\n  - domain: example.org\n    module: mod-onlinesign/m\n`;
  const { gateway, server, clock } = await startInProcess({ config, zones: { "example.org": ZONE }, api: true });
  const served = async () => (await server.ask("example.org DNSKEY", { tcp: true })).answer;
  expect(await served()).toHaveLength(1);
  await command(gateway, "zone-ksk-submitted example.org");
  await clock.advance(DAY);
  await expect.poll(() => clock.advance(10).then(served)).toHaveLength(2);
  await clock.advance(2 * HOUR);
  await atRest(gateway);
  expect(await served()).toHaveLength(2);
  expect((await zoneReport(gateway)).keys.map(({ state }) => state)).toEqual(["active", "ready"]);
});

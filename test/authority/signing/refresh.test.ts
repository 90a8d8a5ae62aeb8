import { breakJournal } from "../../support/outside.ts";
import { primarySerialIn } from "./signed-gateway.ts";
import "../../support/portable-udp.ts";
import { expect, test } from "vitest";
import { command } from "../../admin/control/controlling.ts";
import { serialAt } from "../../support/dns-client.ts";
import { startInProcess } from "../../support/gateway.ts";
import { servedLines, servedSerial, servedVersion, statusOf } from "../../support/operator.ts";
import { freePort } from "../../support/ports.ts";
import { DAY, HOUR, hosts, SMALL, startSigning } from "./signed-gateway.ts";

test("refresh comes in batches, all within the pre-refresh time", async () => {
  const policy = { "rrsig-lifetime": "3d", "rrsig-refresh": "1d", "rrsig-pre-refresh": "6h" };
  const { gateway, pass, lines, faults } = await startSigning({ text: SMALL + hosts(1100), policy });
  const [serial, old] = [await servedSerial(gateway), new Set(await lines("RRSIG"))];
  const hours = [];
  for (let hour = 1; hour <= 48; hour++) {
    await pass(HOUR);
    if ((await servedSerial(gateway)) > serial + hours.length) hours.push(hour);
  }
  expect([hours, await servedSerial(gateway)]).toEqual([[46, 47, 48], serial + 3]);
  expect([(await lines("RRSIG")).filter((line) => old.has(line)), await faults()]).toEqual([[], []]);
});

test.each(["off", "on"])("with updates for a month, no signature gets too old (nsec3: %s)", async (nsec3) => {
  const { clock, pass, add, lines, faults } = await startSigning({ policy: { nsec3 } });
  for (let day = 0; day < 30; day++) {
    if (day % 3 === 0) await add(`d${day} 60 TXT x`);
    await pass(DAY);
    const [earliest] = (await lines("RRSIG")).map((line) => line.split(" ")[8]).sort();
    const expiry = Date.parse(earliest.replace(/(....)(..)(..)(..)(..)(..)/, "$1-$2-$3T$4:$5:$6Z")) / 1000;
    expect(expiry - clock.now()).toBeGreaterThanOrEqual(7 * DAY);
  }
  expect(await faults()).toEqual([]);
});

test("a refresh that fails is logged and tried again, while the old version serves", async () => {
  const { gateway, pass, log } = await startSigning();
  const before = await statusOf(gateway);
  const mend = breakJournal(gateway, "the disk is full");
  await pass(7 * DAY);
  await expect.poll(() => log.join("\n")).toMatch(/^error: .*not renewed: .*the disk is full/m);
  expect(await servedVersion(gateway)).toBe(before.version);
  mend();
  await pass(5 * 60);
  expect(await servedSerial(gateway)).toBe(before.serial + 1);
});

test("a clock that jumps either way gets new signatures", async () => {
  const { clock, pass, faults, gateway } = await startSigning({ text: SMALL + hosts(600) });
  const serial = await servedSerial(gateway);
  await clock.jump(400 * DAY);
  await expect.poll(faults).toEqual([]);
  await clock.jump(-400 * DAY);
  expect(await faults()).toEqual([expect.stringContaining("begins at")]);
  await pass(15 * 60);
  await expect.poll(faults).toEqual([]);
  expect(await servedSerial(gateway)).toBe(serial + 3);
});

test.each([
  { "zonefile-sync": -1 },
  { "zonefile-sync": 0 },
  { "zonefile-load": "difference" },
  { "zonefile-load": "difference-no-serial", "journal-content": "all" },
  { "zonemd-generate": "zonemd-sha384" },
])("signatures survive a restart, unless they are due, with %j", async (zone) => {
  const signing = await startSigning({ zone, policy: { nsec3: "on" } });
  await signing.add("new 60 TXT x");
  const [before, serial] = [await servedLines(signing.gateway), await signing.serial()];
  await signing.restart(HOUR);
  expect(await servedLines(signing.gateway)).toEqual(before);
  await signing.pass(7 * DAY, DAY);
  expect((await signing.lines("RRSIG")).filter((line) => before.includes(line))).toEqual([]);
  await signing.restart(30 * DAY);
  expect([await signing.faults(), (await signing.lines("TXT")).length]).toEqual([[], 1]);
  expect(await signing.serial()).toBeGreaterThan(serial + 1);
});

const ACL = "acl:\n  - id: local\n    address: 127.0.0.1\n    action: [transfer, notify]\n";
const peer = (port) => `remote:\n  - id: peer\n    address: 127.0.0.1@${port}\n${ACL}`;
const plainZone = (port, role) => `${peer(port)}zone:\n  - domain: example.org\n    acl: local\n    ${role}: peer\n`;

test("a refresh is notified, and a validating secondary fetches it from the journal", async () => {
  const port = await freePort();
  const primary = await startSigning({ before: peer(port), zone: { acl: "local", notify: "peer" } });
  const config = `${plainZone(primary.server.port, "master")}    dnssec-validation: on\n`;
  const secondary = await startInProcess({ port, config });
  const serial = await primary.serial();
  await secondary.server.waitForZone("example.org", serial);
  // The secondary's timers stand still, so only a NOTIFY makes it ask.
  await secondary.clock.jump(HOUR);
  await primary.clock.jump(HOUR);
  await command(primary.gateway, "zone-sign example.org");
  await secondary.server.waitForZone("example.org", serial + 1);
  expect(await servedLines(secondary.gateway)).toEqual(await servedLines(primary.gateway));
  expect(secondary.log.filter((line) => line.includes("XFR")).at(-1)).toContain("IXFR");
  await secondary.gateway.stop();
});

test("a secondary signs what it receives under its own serial, across a restart", async () => {
  const port = await freePort();
  const version = (serial) => ({ "example.org": `${SMALL.replace(" 1 ", ` ${serial} `)}v${serial} TXT x\n` });
  const primary = await startInProcess({ config: plainZone(port, "notify"), zones: version(10) });
  const zone = { acl: "local", master: "peer" };
  const signing = await startSigning({ port, zones: {}, before: peer(primary.server.port), zone });
  const state = async () => [await serialAt(signing.server, "example.org"), primarySerialIn(signing.log)];
  const publish = async (serial) => {
    primary.server.write({ zones: version(serial) });
    await primary.gateway.reload();
  };
  await expect.poll(state).toEqual([10, 10]);
  for (let i = 0; i < 3; i++) await command(signing.gateway, "zone-sign example.org");
  await publish(11);
  await expect.poll(state).toEqual([14, 11]);
  expect([await signing.lines("TXT"), await signing.faults()]).toEqual([['v11.example.org. 3600 IN TXT "x"'], []]);
  const before = await servedLines(signing.gateway);
  await signing.restart();
  expect(await servedLines(signing.gateway)).toEqual(before);
  await publish(12);
  await expect.poll(state).toEqual([15, 12]);
  expect([await signing.lines("TXT"), await signing.faults()]).toEqual([['v12.example.org. 3600 IN TXT "x"'], []]);
  await primary.gateway.stop();
});

import { doctor } from "../../../support/operator.ts";
import { hearBus } from "../../../support/outside.ts";
import "../../../support/portable-udp.ts";
import { expect, test } from "vitest";
import { command } from "../../../admin/control/controlling.ts";
import { FakeClock } from "../../../support/clock.ts";
import { startInProcess } from "../../../support/gateway.ts";
import { dsOf, HOUR, keysOf, keysTool, lines, signedConfig, startSigned, ZONE } from "./support.ts";

const KEY = "key:\n  - id: push\n    algorithm: hmac-sha256\n    secret: c2VjcmV0c2VjcmV0c2VjcmV0\n";
const PARENT = `${ZONE}example NS ns\n`;

function startParent(clock, text = PARENT) {
  const config = `${KEY}acl:\n  - id: child\n    key: push\n    action: update\nzone:\n  - domain: org\n    acl: child`;
  return startInProcess({ config, zones: { org: text }, clock });
}

function remotes(parents, submission = {}) {
  const entries = parents.map(
    ({ server }, i) => `  - id: p${i}\n    address: 127.0.0.1@${server.port}\n    key: push\n`,
  );
  const ids = parents.map((_, i) => `p${i}`).join(", ");
  return `${KEY}remote:\n${entries.join("")}submission:\n  - id: s\n    parent: [${ids}]\n${lines(submission)}`;
}

async function publish({ gateway, server, log }, ds) {
  server.write({ zones: { org: `${PARENT}example 36000 DS ${ds}\n` } });
  await command(gateway, "zone-reload org");
  expect((await server.ask("example.org DS")).answer, log.join("\n")).toHaveLength(1);
}

const parentFindings = async ({ gateway }) =>
  (await doctor(gateway)).map(({ cause }) => cause).filter((cause) => cause.startsWith("parent "));

const count = ({ log }, text) => log.filter((line) => line.includes(text)).length;

test("a KSK takes over once every parent has its DS, and the old one outlives the DS's TTL", async () => {
  const clock = new FakeClock();
  const parents = [await startParent(clock), await startParent(clock)];
  const before = `server:\n    dbus-event: ksk-submission\n    dbus-init-delay: 0\n${remotes(parents, { "check-interval": "10m", "parent-delay": "2h" })}`;
  const signals = hearBus();
  const signed = await startSigned({ "ksk-submission": "s" }, { before, clock });
  const { gateway } = signed;
  signals.length = 0;
  await expect.poll(() => count(signed, "not there yet")).toBe(2);
  await command(gateway, "zone-key-rollover example.org ksk");
  await signed.pass(2 * HOUR);
  const { tag, id } = (await keysOf(signed))[2];
  const ds = await dsOf(signed, id);
  expect(signals).toEqual([["zone_ksk_submission", "example.org.", tag, id]]);

  await publish(parents[0], ds[0]);
  await publish(parents[1], ds[0].replace(/\w{8}$/, "00000000"));
  expect(await parentFindings(signed)).toEqual([
    expect.stringContaining(`parent p1 has a DS with tag ${tag} that matches no key`),
  ]);
  await expect
    .poll(() => signed.pass(60).then(() => count(signed, "p0: the DS is there")), { interval: 5 })
    .toBeGreaterThan(0);
  expect(await signed.states()).toEqual(["KSK active", "ZSK active", "KSK ready"]);

  await publish(parents[1], ds[1]);
  await expect
    .poll(() => signed.pass(60).then(signed.states), { interval: 5 })
    .toEqual(["KSK retire-active", "ZSK active", "KSK active"]);
  await signed.pass(13 * HOUR - 120);
  expect((await signed.states())[0]).toBe("KSK retire-active");
  await signed.pass(120);
  await signed.expectStates("ZSK active", "KSK active");
});

test("a parent that is down confirms nothing, until the timeout", async () => {
  const parent = await startParent();
  await parent.gateway.stop();
  const signed = await startSigned({ "ksk-submission": "s" }, { before: remotes([parent], { timeout: "30m" }) });
  await expect.poll(() => count(signed, "warning: [example.org.] DNSSEC, DS check, parent p0")).toBe(1);
  expect(await parentFindings(signed)).toEqual([expect.stringMatching(/^parent p0 cannot be asked: ./)]);
  await signed.pass(1799);
  expect(await signed.states()).toEqual(["KSK ready", "ZSK active"]);
  await signed.pass(1);
  expect(await signed.states()).toEqual(["KSK active", "ZSK active"]);
});

test("ds-push replaces the DS at the parent once the key has spread, with no help", async () => {
  const parent = await startParent();
  const policy = { "ksk-submission": "s", "ds-push": "p0", "propagation-delay": 10, "dnskey-ttl": 10 };
  const signed = await startSigned(policy, { before: remotes([parent]), clock: parent.clock });
  const atParent = async () =>
    (await parent.server.ask("example.org DS")).packet.answers.map(({ data }) => data.keyTag);
  const tagOf = async (index) => (await keysOf(signed))[index].tag;
  const reach = (...states) => expect.poll(() => signed.pass(1).then(signed.states), { interval: 5 }).toEqual(states);
  await signed.pass(9);
  expect(await atParent()).toEqual([]);
  await reach("KSK active", "ZSK active");
  expect(await atParent()).toEqual([await tagOf(0)]);
  await command(signed.gateway, "zone-key-rollover example.org ksk");
  await reach("ZSK active", "KSK active");
  expect(await atParent()).toEqual([await tagOf(1)]);
  expect(count(signed, "DS push, accepted")).toBe(2);
});

test("a zone's ds-push takes the place of its policy's", async () => {
  const parents = [await startParent(), await startParent()];
  const policy = { "ds-push": "p0", "propagation-delay": 0 };
  const config = `${signedConfig(policy, remotes(parents))}    ds-push: p1\n`;
  const child = await startInProcess({ config, zones: { "example.org": ZONE } });
  await expect.poll(() => child.clock.advance(1).then(() => count(child, "DS push, accepted"))).toBe(1);
  const replies = await Promise.all(parents.map(({ server }) => server.ask("example.org DS")));
  expect(replies.map(({ answer }) => answer.length)).toEqual([0, 1]);
});

test("a refused ds-push is tried again, and delete-dnssec takes the DS away", async () => {
  const parent = await startParent();
  await publish(parent, `4711 13 2 ${"ab".repeat(32)}`);
  const policy = { "ds-push": "p0", "propagation-delay": 0, "cds-cdnskey-publish": "delete-dnssec" };
  const signed = await startSigned(policy, { before: remotes([parent]).replace("    key: push\n", "") });
  await expect.poll(() => count(signed, "DS push failed")).toBe(1);
  const open =
    "acl:\n  - id: child\n    address: 127.0.0.1\n    action: update\nzone:\n  - domain: org\n    acl: child";
  parent.server.write({ config: open });
  await parent.gateway.reload();
  await signed.pass(300);
  await expect.poll(async () => (await parent.server.ask("example.org DS")).answer).toEqual([]);
});

test.each([
  ["in its zone", "ns"],
  ["that leads nowhere", "gone"],
  ["out of its zone", "example.net."],
])("ds-push finds the parent zone past a CNAME %s", async (_, target) => {
  const parent = await startParent(undefined, `${ZONE}b CNAME ${target}\na.b CNAME ${target}\nchild.a.b NS ns\n`);
  const config = signedConfig({ "ds-push": "p0", "propagation-delay": 0 }, remotes([parent]), ["child.a.b.org"]);
  const child = await startInProcess({ config, zones: { "child.a.b.org": ZONE } });
  await expect.poll(() => child.clock.advance(1).then(() => count(child, "DS push"))).toBe(1);
  expect((await parent.server.ask("child.a.b.org DS")).answer, child.log.join("\n")).toHaveLength(1);
});

test("a new KSK does not wait for the retry of an earlier ds-push", async () => {
  const parent = await startParent();
  await parent.gateway.stop();
  const policy = { "ds-push": "p0", "propagation-delay": 1, "dnskey-ttl": 1, manual: "on" };
  const signed = await startSigned(policy, { before: remotes([parent]) });
  const keys = keysTool(signed.server.configPath, signed.clock);
  const addKsk = () => keys("generate ksk=yes zsk=yes active=+1d ready=+0 publish=+0");
  await keys("generate ksk=no zsk=yes");
  await keys("generate ksk=yes");
  await addKsk();
  await command(signed.gateway, "zone-keys-load example.org");
  await expect.poll(() => signed.pass(1).then(() => count(signed, "DS push failed"))).toBe(1);
  const failedAt = signed.clock.elapsed();
  await parent.start();
  await addKsk();
  await command(signed.gateway, "zone-keys-load example.org");
  await expect.poll(() => signed.pass(1).then(() => count(signed, "DS push, accepted")), { interval: 10 }).toBe(1);
  expect(signed.clock.elapsed() - failedAt).toBeLessThan(290);
  expect((await parent.server.ask("example.org DS")).answer).toHaveLength((await signed.answer("CDS")).length);
});

test("a DS set that only some parents took is replaced when the zone goes back to the one before", async () => {
  const parents = [await startParent(), await startParent()];
  const policy = { "ds-push": "[p0, p1]", "propagation-delay": 0, "cds-cdnskey-publish": "always" };
  const signed = await startSigned(policy, { before: remotes(parents) });
  const dsCount = () => signed.pass(1).then(async () => (await parents[0].server.ask("example.org DS")).answer.length);
  const publishing = (mode) => {
    signed.server.write({ config: signedConfig({ ...policy, "cds-cdnskey-publish": mode }, remotes(parents)) });
    return signed.gateway.reload();
  };
  await expect.poll(() => signed.pass(1).then(() => count(signed, "DS push, accepted"))).toBe(1);
  await parents[1].gateway.stop();
  await publishing("delete-dnssec");
  await expect.poll(dsCount).toBe(0);
  await publishing("always");
  await expect.poll(dsCount, { timeout: 5000 }).toBe(1);
});

import "../../../support/portable-udp.ts";
import { expect, test } from "vitest";
import { control } from "../../../admin/control/controlling.ts";
import { startInProcess } from "../../../support/gateway.ts";
import { freePort } from "../../../support/ports.ts";
import { remoteConfig } from "../../secondary/peers.ts";
import { configWith, update, zoneText } from "../../update/updating.ts";

const start = (sections, policy, more = {}) =>
  startInProcess({
    zones: { "example.org": zoneText(1, "long 50000 TXT x") },
    config: configWith(
      { "dnssec-signing": "on", "dnssec-policy": "p" },
      `${sections}policy:\n  - id: p\n    propagation-delay: 100\n    ${policy}\n`,
    ),
    ...more,
  });
const startSigner = (port, peer) =>
  start(
    `${remoteConfig("peer", { port: peer })}dnskey-sync:\n  - id: s\n    remote: peer\n    check-interval: 30\n`,
    "zone-max-ttl: 300\n    dnskey-management: incremental\n    dnskey-sync: s",
    { port },
  );
const setOf = async ({ server }, type) => (await server.ask(`example.org ${type}`, { tcp: true })).answer;
const zskOf = async ({ server }) =>
  (await server.ask("example.org SOA", { dnssec: true })).packet.answers[1].data.keyTag;

test("two signers share their keys, and a rollover waits for a signer that is down", async () => {
  const ports = [await freePort(), await freePort()];
  const a = await startSigner(ports[0], ports[1]);
  await expect.poll(() => a.log.join()).toContain("DNSKEY sync, failed");
  const b = await startSigner(ports[1], ports[0]);
  /** Lets the first signer's time pass, in steps, until both have that many keys. */
  const bothHave = (count) =>
    expect
      .poll(
        async () => {
          await a.clock.advance(30);
          const [ours, theirs] = [await setOf(a, "DNSKEY"), await setOf(b, "DNSKEY")];
          return ours.join() === theirs.join() && ours.length;
        },
        { interval: 5, timeout: 20_000 },
      )
      .toBe(count);
  await bothHave(4);
  await expect.poll(async () => [(await setOf(a, "CDS")).length, (await setOf(b, "CDNSKEY")).length]).toEqual([2, 2]);

  const [oldZsk, otherZsk] = [await zskOf(a), await zskOf(b)];
  await b.gateway.stop();
  await control(a.gateway, "zone-key-rollover example.org zsk");
  await a.clock.advance(1000);
  await control(a.gateway, "zone-keys-load");
  expect(await zskOf(a)).toBe(oldZsk);
  await a.gateway.stop();
  await Promise.all([a.start(), b.start()]);
  await bothHave(5);
  await bothHave(4);
  expect([(await zskOf(a)) === oldZsk, await zskOf(b)]).toEqual([false, otherZsk]);
});

test.each([
  ["long before", 60_000, 400],
  ["shortly before", 10_000, 39_700],
])(
  "when the highest TTL fell %s a rollover, the old ZSK stays only while its signatures may be cached",
  async (_, before, stays) => {
    const started = await start("", "zsk-lifetime: 0");
    const { server, gateway, clock } = started;
    const pass = (seconds) => clock.advance(seconds).then(() => control(gateway, "zone-keys-load"));
    await update(server, "delete long");
    await pass(before);
    const oldZsk = await zskOf(started);
    await control(gateway, "zone-key-rollover example.org zsk");
    await pass(400);
    expect(await zskOf(started)).not.toBe(oldZsk);
    await pass(stays - 1);
    expect(await setOf(started, "DNSKEY")).toHaveLength(3);
    await pass(1);
    expect(await setOf(started, "DNSKEY")).toHaveLength(2);
  },
);

import "../../support/portable-udp.ts";
import { expect, test } from "vitest";
import { Type } from "../../../engine/protocol.ts";
import { control } from "../../admin/control/controlling.ts";
import { startInProcess } from "../../support/gateway.ts";
import { runSheetbend } from "../../support/sheetbend.ts";
import { answer, requestFor, scriptedPeer, send, startSecondary, ZONE, zoneText } from "../secondary/peers.ts";
import { configWith } from "../update/updating.ts";

test("dnssec-validation refuses a damaged signature beside a good one", async () => {
  const { server } = await startInProcess({
    zones: { [ZONE]: zoneText(1) },
    config: configWith({ "dnssec-signing": "on" }),
  });
  const records = (await send(server, requestFor(Type.AXFR))).replies.flatMap(({ answers }) => answers);
  const good = records.findLast(({ type }) => type === Type.RRSIG);
  const damaged = { ...good, rdata: good.rdata.with(-1, good.rdata.at(-1) ^ 0xff) };
  const take = async (sent) =>
    startSecondary(await scriptedPeer({ AXFR: (request) => [answer(request, sent)] }), {
      zone: "dnssec-validation: on",
    });
  expect(await (await take(records)).serial()).toBe(2);
  const refusing = await take(records.toSpliced(-1, 0, damaged));
  expect([await refusing.serial(), refusing.log.join()]).toEqual([
    undefined,
    expect.stringContaining("does not match the records"),
  ]);
});

test.each([
  ["soft", 1],
  ["off", undefined],
])("with semantic-checks %s, a secondary that is sent a CNAME at the apex has serial %s", async (checks, serial) => {
  const primary = await scriptedPeer({ more: "@ 300 CNAME elsewhere.test." });
  expect(await (await startSecondary(primary, { zone: `semantic-checks: ${checks}` })).serial()).toBe(serial);
});

test("with semantic-checks soft, a secondary follows a primary that answers its SOA query with that CNAME", async () => {
  const more = "@ 300 CNAME elsewhere.test.";
  const primary = await scriptedPeer({ SOA: (request) => [answer(request, `${more}\n`)] });
  const secondary = await startSecondary(primary, { zone: "semantic-checks: soft" });
  Object.assign(primary, { serial: 2, more });
  await secondary.refresh();
  expect(await secondary.serial()).toBe(2);
});

test("a manual key's next timer is logged", async () => {
  const config = configWith({ "dnssec-signing": "on", "dnssec-policy": "p" }, "policy:\n  - id: p\n    manual: on\n");
  const { server, gateway, log } = await startInProcess({ zones: { [ZONE]: zoneText(1) }, config });
  await runSheetbend([
    "keys",
    "-c",
    server.configPath,
    ZONE,
    "generate",
    "ksk=yes",
    "zsk=yes",
    "active=1",
    "retire=20800102030405",
  ]);
  await control(gateway, "zone-keys-load", "zone-sign");
  expect(log.filter((line) => line.includes("next signing at 2080-01-02T03:04:05"))).toHaveLength(1);
});

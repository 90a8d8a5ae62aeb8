// The limits on what transfers and transactions hold, which take much memory to reach.

import { expect, test } from "vitest";
import { Type } from "../../engine/protocol.ts";
import { decodeMessage, encodeMessage } from "../../engine/wire/message.ts";
import { ZoneTransactions } from "../../gateway/admin/operations/zone-transactions.ts";
import { control } from "../admin/control/controlling.ts";
import { ixfrFrom } from "../authority/secondary/peers.ts";
import { serveZone } from "../authority/store/serving.ts";
import { zoneText } from "../authority/update/updating.ts";
import { buildParts } from "../support/parts.ts";
import { TcpConnection } from "../support/transports.ts";

const textOf = (bytes) => `${"x".repeat(249)} `.repeat(bytes / 250);

test("with 256 MiB of changes held for clients that do not read, IXFR is answered with the whole zone", async () => {
  const served = await serveZone({ "zonefile-sync": -1, "zonefile-load": "difference" });
  served.edit(zoneText(2, `$GENERATE 1-600 h$ TXT ${textOf(60_000)}`));
  await control(served.gateway, "zone-reload example.org");
  const isIncremental = async () => {
    const connection = await TcpConnection.open(served.server, { timeout: 60_000 });
    connection.send(encodeMessage(ixfrFrom(1)));
    return decodeMessage(await connection.receive()).answers[1].type === Type.SOA;
  };
  for (let held = 0; held < 2 ** 28; held += 36e6) expect(await isIncremental()).toBe(true);
  expect(await isIncremental()).toBe(false);
  const dropped = () => served.clock.advance(1).then(() => served.logged().match(/failed after/g));
  await expect.poll(dropped).toHaveLength(9);
  expect(await isIncremental()).toBe(true);
});

test("a config transaction that has added 64 MiB takes no more", async () => {
  const { gateway } = await serveZone();
  await control(gateway, "conf-begin");
  const add = (i) => control(gateway, ["conf-set", `template[${i}${"x".repeat(60_000)}]`]);
  const addAll = async () => {
    for (let i = 0; i < 1200; i++) await add(i);
  };
  await expect(addAll()).rejects.toThrow("the transaction has added over 64 MiB");
  await control(gateway, "conf-abort", "conf-begin");
  await add(0);
});

test("zone transactions hold 256 MiB together", async () => {
  const parts = await buildParts({ zones: { "a.test": zoneText(), "b.test": zoneText() } });
  const transactions = new ZoneTransactions();
  const zones = [...parts.zones];
  const record = { ttl: 60, type: "TXT", data: textOf(60_000) };
  let held = 0;
  for (const zone of zones) transactions.begin(zone);
  expect(() => {
    for (; held < 5000; held++) transactions.set(zones[held % 2], { ...record, owner: `h${held}` });
  }).toThrow("hold too much");
  expect((held * 60_000) / 2 ** 28).toBeCloseTo(1, 1);
});

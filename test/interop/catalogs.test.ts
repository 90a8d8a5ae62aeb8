import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { consumerOf, PRODUCER } from "../authority/catalog/configs.ts";
import { zoneText } from "../authority/update/updating.ts";
import { serialAt } from "../support/dns-client.ts";
import { freePort } from "../support/ports.ts";
import { startSheetbend } from "../support/sheetbend.ts";
import { startKnot } from "./peers/knot.ts";

test.each([
  ["Knot follows our catalog", startSheetbend, startKnot],
  ["we follow Knot's catalog", startKnot, startSheetbend],
])("%s, with its groups, additions and removals", async (_, startProducer, startConsumer) => {
  const port = await freePort();
  const head = PRODUCER.replace(
    "acl:\n",
    `remote:\n  - id: consumer\n    address: 127.0.0.1@${port}\n    key: shared\nacl:\n`,
  );
  const config = (plain: string) =>
    `${head}    notify: consumer\n  - domain: ${plain}\n  - domain: b.test\n    catalog-group: grouped\n`;
  const zones = { "a.test": zoneText(1), "b.test": zoneText(2), "c.test": zoneText(3) };
  const producer = await startProducer({ config: config("a.test"), zones });
  await producer.waitForZone("b.test");
  const consumer = await startConsumer({ port, config: `server:\n    automatic-acl: on\n${consumerOf(producer)}` });
  const serials = () => Promise.all(Object.keys(zones).map((zone) => serialAt(consumer, zone)));
  const files = () => ["a.test.zone", "grouped-b.test"].map((file) => existsSync(join(consumer.directory, file)));
  await expect.poll(serials).toEqual([1, 2, undefined]);
  await expect.poll(files).toEqual([true, true]);
  await producer.reload({ config: config("c.test") });
  await expect.poll(serials).toEqual([undefined, 2, 3]);
  await expect.poll(files).toEqual([false, true]);
});

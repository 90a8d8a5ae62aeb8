import { cpSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { formatRecord } from "../../engine/records/rdata.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { linesOf } from "../support/zones.ts";
import { configWith } from "../update/updating.ts";
import { serveZone } from "./serving.ts";

const soa = (serial) => `example.org. 300 IN SOA ns.example.org. admin.example.org. ${serial} 3600 600 86400 60`;
const www = (address) => `www.example.org. 300 IN A ${address}`;

test("a journal of format 1 opens, with one copy inside it and one in an image file", async () => {
  const directory = scratchDirectory();
  cpSync(join(import.meta.dirname, "../fixtures/journal-1"), directory, { recursive: true });
  const sections = `database:\n    journal-db: "${directory}"\n`;
  const config = `${configWith({ "zonefile-load": "none" }, sections)}  - domain: example.net\n    zonefile-load: none\n`;
  const served = await serveZone({}, { config, text: null });

  expect([served.serial(), await served.ask("a TXT"), await served.ask("www A")]).toEqual([3, ['"hi"'], ["192.0.2.2"]]);
  const [first] = served.gateway.store.changesSince(served.zone(), 1);
  expect(first.removed.map(formatRecord)).toEqual([soa(1), www("192.0.2.1")]);
  expect(first.added.map(formatRecord)).toEqual([soa(2), www("192.0.2.2")]);
  const paged = served.gateway.zones.get("example.net.").contents;
  expect([paged.serial, linesOf(paged).length]).toEqual([3, 225]);
  expect(await served.update("add b 300 TXT x")).toBe("NOERROR");
});

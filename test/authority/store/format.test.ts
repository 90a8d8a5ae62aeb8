import { cpSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { servedZone } from "../../support/operator.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { linesOf } from "../../support/zones.ts";
import { configWith } from "../update/updating.ts";
import { changesSince, inJournal, serveZone } from "./serving.ts";

const soa = (serial) => `example.org. 300 IN SOA ns.example.org. admin.example.org. ${serial} 3600 600 86400 60`;
const www = (address) => `www.example.org. 300 IN A ${address}`;

function configOn(fixture) {
  const directory = scratchDirectory();
  cpSync(join(import.meta.dirname, "../../fixtures", fixture), directory, { recursive: true });
  return configWith({ "zonefile-load": "none" }, `database:\n    journal-db: "${directory}"\n`);
}

test("a journal of format 1 opens, with one copy inside it and one in an image file", async () => {
  const config = `${configOn("journal-1")}  - domain: example.net\n    zonefile-load: none\n`;
  const served = await serveZone({}, { config, text: null });

  expect([await served.serial(), await served.ask("a TXT"), await served.ask("www A")]).toEqual([
    3,
    ['"hi"'],
    ["192.0.2.2"],
  ]);
  const [first] = await changesSince(served, 1);
  expect(first.removed).toEqual([soa(1), www("192.0.2.1")]);
  expect(first.added).toEqual([soa(2), www("192.0.2.2")]);
  const paged = await servedZone(served.gateway, "example.net.");
  expect([paged.serial, linesOf(paged).length]).toEqual([3, 225]);
  expect(await served.update("add b 300 TXT x")).toBe("NOERROR");
});

test("a journal of format 2 opens, with the keys that signed its zone", async () => {
  const served = await serveZone({}, { config: configOn("journal-2"), text: null });

  expect([await served.serial(), await served.ask("new TXT")]).toEqual([3, ['"x"']]);
  const [change] = await changesSince(served, 2);
  expect(change.added).toContain('new.example.org. 60 IN TXT "x"');
  const head = await inJournal(served.gateway, (journal) => journal.head("example.org."));
  expect(head.signedWith).toContain("df4753cd8de2cf51f9735388dbac3df4e4241b51");
});

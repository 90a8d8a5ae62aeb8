import { expect, test } from "vitest";
import { parseName } from "../../engine/name.ts";
import { compileZoneFile } from "../../gateway/zone/zone-file.ts";
import { APEX } from "../support/zones.ts";

const warningsOf = (records: string, origin = "example.org") =>
  compileZoneFile("zone", parseName(origin), { text: Buffer.from(`${APEX}${records}\n`) }).problems.map(
    ({ line, cause, fix }) => `${line}: ${cause}; ${fix}`,
  );

test("a target without its final dot is told from a name in the zone, whatever its top-level domain", () => {
  const records = ["@ MX 1 mx.example.de", "a CNAME db.prod.eu", "b CNAME site.pages.dev", "x.prod.eu A 192.0.2.1"];
  expect(warningsOf(records.join("\n"))).toEqual([
    '3: "mx.example.de" has no final dot, so it means mx.example.de.example.org.; add the dot if it is a full name',
    expect.stringContaining('5: "site.pages.dev" has no final dot'),
  ]);
});

test("an address or a URL in place of a name is pointed out, but not a number in a reverse zone", () => {
  expect(warningsOf("@ MX 1 192.0.2.1.\na CNAME 192.0.2.1\nb CNAME https://example.net/shop")).toEqual([
    expect.stringContaining('3: "192.0.2.1." is an address'),
    expect.stringContaining('4: "192.0.2.1" is an address'),
    '5: "https://example.net/shop" is a URL, and is served as a name; write example.net.',
  ]);
  expect(warningsOf("1 CNAME 1.0.0.0\n2 CNAME 2.0/25", "8.b.d.0.1.0.0.2.ip6.arpa")).toEqual([]);
});

test("Cloudflare's CNAME at the apex is refused with the ALIAS line to write", () => {
  expect(warningsOf("example.org. 1 CNAME site.example.net.")).toEqual([
    expect.stringMatching(/^3: .*write "example.org. ALIAS site.example.net."/),
  ]);
});

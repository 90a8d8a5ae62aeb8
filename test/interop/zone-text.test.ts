import { join } from "node:path";
import { expect, test } from "vitest";
import { fromHex } from "../../engine/bytes.ts";
import { parseName } from "../../engine/name.ts";
import { formatRecord } from "../../engine/records/rdata.ts";
import { parseType } from "../../engine/records/types.ts";
import { parseRecords } from "../../engine/zonefile/reader.ts";
import { SAMPLES } from "../engine/records/samples.ts";
import { outputOf } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { startKnot } from "./peers/knot.ts";
import { kdig } from "./peers/tools.ts";

const origin = parseName("example.org");
const APEX = "@ 60 SOA ns.example.net. h.example.net. 1 2 3 4 5\n@ 60 NS ns.example.net.\n";

/** Each sample at a name of its own that would do for an NSEC3. Debian's servers lack the names of ALIAS and the newest types. */
function sampleZone(...without) {
  const samples = SAMPLES.filter(
    ([name]) => !["SOA", "ALIAS", "DSYNC", "RESINFO", "WALLET", ...without].includes(name),
  );
  const records = samples.map(([name, , wire], i) => {
    const owner = parseName(String(i).padStart(32, "0"), origin);
    return { owner, type: parseType(name), ttl: 300, rdata: fromHex(wire) };
  });
  return [...parseRecords(APEX, origin), ...records].map(formatRecord);
}

/** The distinct records of a text, as we print them. */
const contentsOf = (text) => [...new Set(parseRecords(text, origin).map(formatRecord))].sort();
const fileOf = (text) => join(scratchDirectory({ zone: `${text}\n` }), "zone");
const printedByBind = (text) =>
  outputOf(["named-checkzone", "-q", "-D", "-i", "none", "-k", "ignore", "example.org", fileOf(text)]);

test("Knot reads what we print to the same bytes, and we read what kdig prints", async () => {
  const lines = sampleZone();
  const knot = await startKnot({
    config:
      "acl:\n  - id: local\n    address: 127.0.0.1\n    action: transfer\ntemplate:\n  - id: default\n    acl: local",
    zones: { "example.org": `${lines.join("\n")}\n` },
  });
  for (const form of ["+generic", "+nogeneric", "+multiline"]) {
    expect(contentsOf(await kdig(knot, form, "+noidn", "example.org", "AXFR")), form).toEqual(lines.toSorted());
  }
});

test("BIND reads what we print, and we read it back", async () => {
  // BIND refuses MD and MF in any form, and prints NXT in a form that we do not read.
  const lines = sampleZone("MD", "MF", "NXT");
  expect(contentsOf(await printedByBind(lines.join("\n")))).toEqual(lines.toSorted());
});

test("NSD reads what we print", async () => {
  const file = fileOf(sampleZone().join("\n"));
  expect(await outputOf(["nsd-checkzone", "example.org", file])).toContain("zone example.org is ok");
});

test("$GENERATE makes the records that BIND makes", async () => {
  const text = `$TTL 60\n${APEX}
$GENERATE 1-20/3 h$ 5 IN A 192.0.2.$
$GENERATE 8-17 \${-1,3} CNAME \${0,0,o}-\${1,4,x}-\${2,0,X}
$GENERATE 250-260 \${0,7,n}.r PTR \${0,4,N}example.
$GENERATE 1-2 mx MX "$ mail$"
$GENERATE 1-2 t$ TXT "\\"a $ $$ \\$\\" b"`;
  expect(contentsOf(text)).toEqual(contentsOf(await printedByBind(text)));
});

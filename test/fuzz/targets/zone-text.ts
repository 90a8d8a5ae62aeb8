// A zone file, through the reader and every check, to a zone that is served and written out again.
import assert from "node:assert/strict";
import { checkZone } from "../../../engine/checks/mandatory.ts";
import { ZoneBuilder } from "../../../engine/image/builder.ts";
import { isError } from "../../../engine/problem.ts";
import { Type } from "../../../engine/protocol.ts";
import { findOrigin, readZoneFile } from "../../../engine/zonefile/reader.ts";
import { hashPage } from "../../../gateway/zone/page-hash.ts";
import { extraFindings } from "../../../gateway/zone/zone-file-checks.ts";
import { APEX } from "../../support/zones.ts";
import { textMutator } from "../mutate/text.ts";
import { checkBuilt, checkPrintsAndParses } from "../support/invariants.ts";
import { ORIGIN, SAMPLE_LINES, WITH_NSEC, WITH_NSEC3 } from "../support/zones.ts";
import { gist, must, refused } from "../target.ts";

const DIRECTIVES = `$ORIGIN example.org.
$TTL 1h30m
@ IN SOA ( ns admin ; a comment
  1 2h 15m 1w 5m )
  NS ns
$INCLUDE part sub
$GENERATE 1-9/4 host-\${0,3,x} 60 A 192.0.2.$
$GENERATE 1-2 \${10,5,n} MX "10 mail$"
a\\.b\\065 CLASS1 TYPE999 \\# 2 abcd
`;
const WORDS = [
  ...Object.keys(Type),
  ..."$TTL $ORIGIN $INCLUDE $GENERATE IN CH \\# self key65535= mandatory=".split(" "),
];
/** $GENERATE may make a million records, which is no fault but would take the whole campaign. */
const MAX_RECORDS = 2000;

class Enough extends Error {}

function read(input: Uint8Array, builder: ZoneBuilder) {
  const include = (file) => ({ file, bytes: file === "self" ? input : Buffer.from("www 60 A 192.0.2.1\n") });
  let count = 0;
  const addFrom = (...record) => {
    if (++count > MAX_RECORDS) throw new Enough();
    builder.addFrom(...record);
  };
  try {
    return must("list the problems", () => readZoneFile(input, { origin: ORIGIN, file: "self", include }, { addFrom }));
  } catch (error) {
    if (error instanceof Enough) return undefined;
    throw error;
  }
}

function run(input: Uint8Array): string {
  findOrigin(input);
  const builder = new ZoneBuilder(ORIGIN);
  const problems = read(input, builder);
  if (problems === undefined) return "many records";
  for (const { cause, fix } of problems) assert(cause && fix, "a problem lacks its cause or its fix");
  if (problems.some(isError)) return refused(problems.find(isError).cause);
  const zone = builder.finish(hashPage);
  const [fault] = must("check the zone", () => [...checkZone(zone)]);
  if (fault) return refused(fault.cause);
  checkBuilt(zone);
  for (const record of zone.records()) checkPrintsAndParses(record);
  const checks = { now: 1_800_000_000, dnssec: "warn", zonemd: "warn" };
  const findings = must("check the zone", () => extraFindings(zone, checks, 10));
  return `loaded ${gist([...problems, ...findings][0]?.cause ?? "")}`;
}

export const prepare = () => ({
  seeds: [
    ...[WITH_NSEC, WITH_NSEC3, DIRECTIVES].flatMap((text) => Array(5).fill(Buffer.from(text))),
    ...SAMPLE_LINES.map((line) => Buffer.from(APEX + line)),
    Buffer.from(`\ufeff${DIRECTIVES.replaceAll("\n", "\r\n")}`, "utf16le"),
  ],
  mutate: textMutator(WORDS),
  run,
});

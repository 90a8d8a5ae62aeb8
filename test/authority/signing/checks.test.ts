import "../../support/portable-udp.ts";
import { expect, test } from "vitest";
import { parseName } from "../../../engine/name.ts";
import { compileZoneFile } from "../../../gateway/zone/zone-file.ts";
import { startInProcess } from "../../support/gateway.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { APEX } from "../../support/zones.ts";

const SOUND = `${APEX}ns A 192.0.2.1\n`;
const ED25519 = `${"A".repeat(43)}=`;

function problemsOf(text) {
  const path = `${scratchDirectory({ zone: text })}/zone`;
  const extraChecks = { now: 0, dnssec: "warn", zonemd: "warn" };
  return compileZoneFile(path, parseName("z"), { extraChecks }).problems.map(
    ({ severity, line, cause }) => `${severity} ${line}: ${cause}`,
  );
}

test.each([
  ["a NS ns.a", "a.z. has the name server ns.a.z., which has no address in the zone"],
  [`a DS 1 13 2 ${"AB".repeat(32)}`, "a.z. has a DS record but is not a delegation"],
  ["a DS 1 13 99 AB\na NS ns", "a.z. has a DS for key 1 with the unknown digest type 99"],
  [`@ DNSKEY 1 3 15 ${ED25519}`, "without the zone key flag"],
  ["@ DNSKEY 257 3 13 AAAA", "that is malformed or of an unsupported algorithm"],
  ["@ NSEC3PARAM 1 1 0 -", "z. has an NSEC3PARAM with hash algorithm 1 and flags 1"],
  ["@ CDS 0 0 0 00", "z. has a CDS, tag 0, that no CDNSKEY matches"],
  [`@ ZONEMD 1 1 1 ${"00".repeat(48)}`, "z. has a ZONEMD record that does not match the zone's records"],
  [`@ ZONEMD 2 1 1 ${"00".repeat(48)}`, "z. has a ZONEMD record for serial 2, not 1"],
])("%s gets a warning with its line", (records, cause) => {
  const problems = problemsOf(`${SOUND}${records}\n`);
  expect(problems).toEqual([expect.stringContaining(cause)]);
  expect(problems[0]).toMatch(/^warning 4: /);
});

test.each([
  "a NS ns.a\nns.a AAAA 2001:db8::1",
  "a NS ns.example.net.",
  "a NS ns.b\nb NS ns",
  "a NS ns.w\n*.w A 192.0.2.1",
  "@ CDS 0 0 0 00\n@ CDNSKEY 0 3 0 AA==",
])("%j is sound", (records) => {
  expect(problemsOf(`${SOUND}${records}\n`)).toEqual([]);
});

test("semantic-checks: on warns, soft serves a faulty zone, and off does neither", async () => {
  const modes = ["on", "soft", "off"];
  const faults = { glue: "a NS ns.a\n", cname: "a CNAME ns\na TXT x\n" };
  const cases = modes.flatMap((mode) =>
    Object.keys(faults).map((fault) => ({ domain: `${fault}.${mode}`, mode, fault })),
  );
  const { server, log } = await startInProcess({
    config: `zone:\n${cases.map(({ domain, mode }) => `  - domain: ${domain}\n    semantic-checks: ${mode}\n`).join("")}`,
    zones: Object.fromEntries(cases.map(({ domain, fault }) => [domain, SOUND + faults[fault]])),
  });
  const outcomes = {};
  for (const { domain } of cases) {
    const complaint = log.find((line) => line.includes(`a.${domain}. has`))?.split(":")[0];
    outcomes[domain] = `${(await server.ask(`${domain} SOA`)).rcode} ${complaint ?? "silent"}`;
  }
  expect(outcomes).toEqual({
    "glue.on": "NOERROR warning",
    "glue.soft": "NOERROR silent",
    "glue.off": "NOERROR silent",
    "cname.on": "SERVFAIL error",
    "cname.soft": "NOERROR warning",
    "cname.off": "SERVFAIL error",
  });
});

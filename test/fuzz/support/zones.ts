import { parseName } from "../../../engine/name.ts";
import { parseRecords } from "../../../engine/zonefile/reader.ts";
import { SAMPLES } from "../../engine/records/samples.ts";
import { APEX } from "../../support/zones.ts";

export const ORIGIN = parseName("example.org");

/** One of each shape that an answer can take. */
export const SHAPES = `${APEX}$TTL 300
@ MX 10 mail
ns A 192.0.2.1
mail AAAA 2001:db8::25
www CNAME mail
loop CNAME loop
out CNAME example.net.
*.wild TXT "any"
*.link CNAME www
a.b.deep SRV 1 2 53 ns
sub NS ns.sub
ns.sub A 192.0.2.2
safe NS ns
safe DS 1 13 2 ${"ab".repeat(32)}
moved DNAME wild.example.org.
big TXT ${`"${"x".repeat(250)}" `.repeat(6)}
`;

const SIGNATURE = "13 2 300 20300101000000 20200101000000 7 example.org. AQID";
const HASHES = ["0".repeat(32), "g".repeat(32)];
const DNSKEY = `@ DNSKEY 257 3 13 ${"A".repeat(86)}==\n@ RRSIG SOA ${SIGNATURE}\n@ RRSIG DNSKEY ${SIGNATURE}\n`;

/** The engine does not verify what it serves, so these make a zone signed as far as it can tell. */
export const WITH_NSEC = `${SHAPES}${DNSKEY}@ NSEC ns SOA NS NSEC\nns NSEC @ A NSEC\nns RRSIG NSEC ${SIGNATURE}\n`;
export const WITH_NSEC3 = `${SHAPES}${DNSKEY}@ NSEC3PARAM 1 0 1 ab
${HASHES[0]} NSEC3 1 0 1 ab ${HASHES[1]} A
${HASHES[1]} NSEC3 1 1 1 ab ${HASHES[0]} NS
${HASHES[1]} RRSIG NSEC3 ${SIGNATURE}
`;

export const SAMPLE_LINES = SAMPLES.map(([type, text], index) => `t${index} 300 ${type} ${text}`);
export const ALL_TYPES = parseRecords(SAMPLE_LINES.join("\n"), ORIGIN);

export const OWNERS =
  `@ ns www loop out x.wild x.link b.deep a.b.deep sub x.sub safe x.moved big none ${HASHES[0]}`.split(" ");
export const NAMES = OWNERS.map((owner) => parseName(owner, ORIGIN));

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { outputOf } from "../../support/program.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { signWithKnot } from "../peers/tools.ts";

const DS = "DS 12345 13 2 0123456789ABCDEF0123456789ABCDEF0123456789ABCDEF0123456789ABCDEF";
const LONG_LABEL = "l".repeat(60);
const APEX = "$TTL 3600\n@ SOA ns john\\.doe 7 7200 900 1209600 300\n@ NS ns\nns A 192.0.2.1\n";

const lines = (count: number, line: (n: number) => string) =>
  Array.from({ length: count }, (_, n) => line(n)).join("\n");

const RECORDS = `${APEX}
@ NS ns.elsewhere.invalid.
@ MX 10 mail
@ MX 20 mail.elsewhere.invalid.
@ TXT "apex" "second string"
ns AAAA 2001:db8::1
mail 60 A 192.0.2.26
mail 60 A 192.0.2.25
mail AAAA 2001:db8::25
_sip._tcp SRV 0 5 5060 mail
odd TYPE65280 \\# 3 010203
svc HTTPS 1 mail alpn=h2
MiXed A 192.0.2.7
MiXed MX 1 MAIL
; Empty non-terminals.
a.b.c.deep A 192.0.2.2
; Wildcards, with the traps of RFC 4592 §2.2.1.
*.wild A 192.0.2.3
*.wild MX 5 mail
host.wild TXT "not the wildcard"
_acme.shadow.wild TXT "makes its parent exist"
sub.*.wild TXT "below a wildcard"
sub.*.hollow TXT "the wildcard above has no records"
mx-to-wild MX 5 any.wild
*.alias CNAME mail
*.alias-to-wild CNAME any.wild
*.alias-to-nothing CNAME missing
*.alias-to-self CNAME again.alias-to-self
; Aliases.
www CNAME mail
two 120 CNAME www
to-apex CNAME @
to-nothing CNAME missing
to-empty CNAME c.deep
to-wild CNAME any.wild
to-outside CNAME www.elsewhere.invalid.
to-delegated CNAME www.secure
to-insecure CNAME www.insecure
to-child CNAME ns.child
to-dname CNAME b.c.moved
self CNAME self
ping CNAME pong
pong CNAME ping
to-loop CNAME ping
${lines(7, (n) => `chain${n} CNAME chain${n + 1}`)}
chain7 A 192.0.2.4
; RFC 6672.
moved 900 DNAME deep
moved TXT "beside a DNAME"
moved-away DNAME elsewhere.invalid.
moved-to-wild DNAME wild
moved-twice DNAME moved-to-wild
moved-below DNAME x.moved-below
moved-far DNAME ${LONG_LABEL}.${LONG_LABEL}.${LONG_LABEL}.invalid.
; Delegations.
secure NS ns.secure
secure NS ns
secure ${DS}
ns.secure A 192.0.2.5
ns.secure AAAA 2001:db8::5
insecure NS ns.insecure
insecure NS ns.elsewhere.invalid.
ns.insecure A 192.0.2.6
sibling NS ns.secure
cut.only-insecure NS ns.elsewhere.invalid.
cut.wild NS ns.elsewhere.invalid.
child NS ns.child
child ${DS}
ns.child A 192.0.2.1
; Too large for 512 bytes, and for 1232.
${lines(8, (n) => `large TXT "${n}${"x".repeat(90)}"`)}
${lines(8, (n) => `huge TXT "${n}${"x".repeat(250)}"`)}
${lines(12, (n) => `crowded NS ns${n}.crowded\nns${n}.crowded A 192.0.2.${n}\nns${n}.crowded AAAA 2001:db8::1:${n}`)}
`;

/** Zones inside each of the others: delegated, not delegated, and below a delegation to elsewhere. */
const NESTED = {
  child: `${APEX}* TXT "in the child"\n`,
  island: `${APEX}@ DNAME elsewhere.invalid.\n`.replace("NS ns\nns A 192.0.2.1", "NS ns.elsewhere.invalid."),
  "far.insecure": APEX,
};

const OWNERS = [...new Set(RECORDS.match(/^[^;$\s]+/gm))].filter((owner) => !/^ns\d+\.crowded$/.test(owner));

/** Relative to the origin: every owner, its parent, a name below it, and some that only a query brings out. */
export const NAMES = [
  ...new Set([
    ...OWNERS,
    ...OWNERS.map((owner) => owner.replace(/^[^.]+\.?/, "") || "@"),
    ...OWNERS.filter((owner) => !/^(to-|chain|p.ng|@)/.test(owner)).map((owner) => `x.${owner.replace(/^\*\./, "")}`),
    ...[
      "0",
      "zzz",
      "*",
      "x.y.missing",
      "x.y.wild",
      "b.c.deep",
      "c.deep",
      "deep",
      "x.deep",
      "x.shadow.wild",
      "x.hollow",
    ],
    ...["a.b.c.moved", "c.moved", "host.moved-to-wild", "x.only-insecure", `${LONG_LABEL}.${LONG_LABEL}.moved-far`],
    ...["MAIL", "mixed", "AnY.WiLd", "A.b.C.MoVeD", "WWW.Secure", "MISSING", "island", "x.island", "far.insecure"],
  ]),
];

async function signWithLdns(domain: string, text: string, ...options: string[]): Promise<string> {
  // ldns 1.8 takes no relative name in the RDATA of some newer types.
  const cwd = scratchDirectory({
    zone: `$ORIGIN ${domain}.\n${text.replace("1 mail alpn", `1 mail.${domain}. alpn`)}`,
  });
  const key = (await outputOf(["ldns-keygen", "-a", "ED25519", domain], { cwd })).trim();
  await outputOf(["ldns-signzone", ...options, "zone", key], { cwd });
  return readFileSync(join(cwd, "zone.signed"), "utf8");
}

const SIGNERS = {
  "plain.test": (_, text) => text,
  "nsec.test": (domain, text) => signWithKnot(domain, text),
  "nsec3.test": (domain, text) => signWithKnot(domain, text, { nsec3: "on", "nsec3-salt-length": 0 }),
  "opt-out.test": (domain, text) => signWithKnot(domain, text, { nsec3: "on", "nsec3-opt-out": "on" }),
  "ldns-nsec.test": (domain, text) => signWithLdns(domain, text),
  "ldns-nsec3.test": (domain, text) => signWithLdns(domain, text, "-n", "-t", "3", "-s", "c0ffee"),
};

/** Each holds the same records, signed in its own way. */
export const ORIGINS = Object.keys(SIGNERS);

export async function variedZones(): Promise<Record<string, string>> {
  const zones = {};
  for (const [origin, sign] of Object.entries(SIGNERS)) {
    zones[origin] = await sign(origin, RECORDS);
    for (const [name, text] of Object.entries(NESTED))
      zones[`${name}.${origin}`] = await sign(`${name}.${origin}`, text);
  }
  return zones;
}

import dnsPacket from "dns-packet";
import { expect, test } from "vitest";
import { scratchDirectory } from "../../support/scratch.ts";
import { startSheetbend } from "../../support/sheetbend.ts";
import { startKnot } from "../peers/knot.ts";
import { kdig } from "../peers/tools.ts";
import { startUnbound } from "../peers/unbound.ts";

const ZONE = `$TTL 300
@ SOA ns admin 1 1h 10m 1d 60
@ NS ns
@ MX 10 www
ns A 127.0.0.1
www A 192.0.2.1
www TXT b
www TXT a
alias CNAME www
broken CNAME nowhere
*.wild MX 10 www
a.empty A 192.0.2.2
moved DNAME wild
insecure NS ns.insecure
ns.insecure A 127.0.0.9
secure NS ns
secure DS 1 13 2 ${"ab".repeat(32)}
${Array.from({ length: 11 }, (_, i) => `big TXT ${String(i % 10).repeat(90 + i)}\n`).join("")}`;
const data = scratchDirectory({ geo: "www.geo.test:\n  - net: 127.0.0.0/8\n    A: [192.0.2.9, 192.0.2.8]\n" });
const config = (geoModule) =>
  `policy:
  - id: split
    single-type-signing: off
mod-onlinesign:
  - id: split
    policy: split
    nsec-bitmap: [A, TXT]
mod-synthrecord:
  - id: hosts
    type: forward
    prefix: ip-
    network: 192.0.2.0/24
mod-geoip:
  - id: geo
    config-file: ${data}/geo
zone:
  - domain: online.test
    module: [mod-synthrecord/hosts, mod-onlinesign]
  - domain: split.test
    module: mod-onlinesign/split
  - domain: geo.test
    dnssec-signing: on
    module: [${geoModule}]
`.replace("    module: []\n", "");
const zones = { "online.test": ZONE, "split.test": ZONE, "geo.test": ZONE };
const [ours, knot] = await Promise.all([
  startSheetbend({ config: config("mod-geoip/geo"), zones }),
  startKnot({ config: config(""), zones }),
]);
// Knot's geoip needs the keys to be there when it loads.
await knot.waitForZone("geo.test");
await knot.stop();
knot.write({ config: config("mod-geoip/geo") });
await (await knot.start()).waitForZone("geo.test");

const keysOf = async (server, zone) => (await kdig(server, "+short", zone, "DNSKEY")).trim().split("\n");
const trustAnchors = [];
for (const zone of Object.keys(zones)) {
  trustAnchors.push(`${zone}. DNSKEY ${(await keysOf(ours, zone)).find((key) => key.startsWith("257"))}`);
}
const unbound = await startUnbound({
  trustAnchors,
  stubs: Object.fromEntries(Object.keys(zones).map((zone) => [zone, ours])),
});

/** Each server has its own keys, so of signatures and keys only the presence counts. */
function gist({ rcode, flags, packet }) {
  const section = (records) =>
    records
      .map(({ name, type, data }) =>
        `${name} ${type} ${data.typeCovered ?? data.rrtypes ?? data.flags ?? ""}`.toLowerCase(),
      )
      .sort();
  return { rcode, flags, answer: section(packet.answers), authority: section(packet.authorities) };
}

const VALIDATED = [
  "www.online.test A",
  "WwW.oNline.test TXT",
  "oNLine.test MX",
  "www.online.test AAAA",
  "missing.online.test A",
  "alias.online.test A",
  "x.wild.online.test MX",
  "x.wild.online.test A",
  "empty.online.test A",
  "ip-192-0-2-5.online.test A",
  "ip-192-0-2-5.online.test AAAA",
  "secure.online.test DS",
  "online.test DNSKEY",
  "split.test DNSKEY",
  "missing.split.test MX",
  "www.geo.test A",
  "www.geo.test AAAA",
];

test.each([...VALIDATED, "www.online.test NSEC", "www.insecure.online.test A"])(
  "%s is signed as by Knot",
  async (question) => {
    const [our, knots] = await Promise.all([ours, knot].map((server) => server.ask(question, { dnssec: true })));
    expect(gist(our)).toEqual(gist(knots));
  },
);

const LONGEST = `${"a".repeat(63)}.`.repeat(3) + "a".repeat(49);

test.each([
  ...VALIDATED,
  "x.moved.online.test MX",
  "broken.online.test A",
  "insecure.online.test DS",
  "online.test TXT",
  "big.online.test TXT",
  `${LONGEST}.online.test A`,
])("Unbound validates %s", async (question) => {
  const reply = await unbound.ask(question, { dnssec: true, tcp: true, flags: dnsPacket.RECURSION_DESIRED });
  expect([reply.rcode, reply.flags], unbound.log).toEqual(["NOERROR", expect.arrayContaining(["AD"])]);
});

test("a secure referral has the DS record (RFC 4035 §3.1.4), where Knot's has an NSEC", async () => {
  const { authority } = gist(await ours.ask("www.secure.online.test A", { dnssec: true }));
  expect(authority).toEqual(["secure.online.test ds ", "secure.online.test ns ", "secure.online.test rrsig ds"]);
});

test("a signed geoip answer is the module's", async () => {
  expect((await ours.ask("www.geo.test A", { dnssec: true })).answer).toContain("www.geo.test. 60 A 192.0.2.8");
});

test("an answer that its signature makes too long is truncated", async () => {
  const options = { edns: { size: 1232 } };
  expect((await ours.ask("big.online.test TXT", options)).answer).toHaveLength(11);
  expect(await ours.ask("big.online.test TXT", { ...options, dnssec: true })).toMatchObject({
    flags: ["AA", "TC"],
    answer: [],
  });
});

test("without DO a missing name is NXDOMAIN, as in Knot", async () => {
  const replies = await Promise.all([ours, knot].map((server) => server.ask("missing.online.test A")));
  expect(replies.map(({ rcode }) => rcode)).toEqual(["NXDOMAIN", "NXDOMAIN"]);
});

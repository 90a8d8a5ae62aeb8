import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { placeDatabase } from "../../server/modules/places.ts";
import { ask } from "../../support/dns-client.ts";
import { freePort } from "../../support/ports.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { startSheetbend } from "../../support/sheetbend.ts";
import { startKnot } from "../peers/knot.ts";

const APEX = "@ 300 SOA ns.test. admin.test. 1 1h 10m 1d 60\n@ 300 NS ns.test.\n";
const data = scratchDirectory({
  subnets: `www.subnet.test:
  - net: 127.0.0.2
    A: [ 192.0.2.2, 192.0.2.1 ]
    TXT: "two\\ words"
  - net: 10.0.0.0/8
    A: 192.0.2.8
    MX: "10 mail"
  - net: 10.1.0.0/16
    CNAME: elsewhere.example.
  - net: 2001:DB8::/32
    AAAA: 2001:DB8::1
*.wild.subnet.test:
  - net: 127.0.0.0/8
    A: 192.0.2.9
`,
  places: `www.place.test:
  - geo: "CZ;Prague;1"
    A: 192.0.2.1
  - geo: "CZ;*;*"
    A: 192.0.2.2
`,
  weights: "www.weight.test:\n  - weight: 1\n    A: 192.0.2.1\n  - weight: 4\n    A: 192.0.2.4\n",
  "places.mmdb": placeDatabase(
    Object.fromEntries(
      [
        ["127.0.0.2/32", "CZ", "Prague", 1],
        ["10.2.0.0/16", "CZ", "Brno", 2],
        ["10.3.0.0/16", "US", "Reno", 3],
      ].map(([network, iso_code, en, geoname_id]) => [
        network,
        { country: { iso_code }, city: { names: { en }, geoname_id } },
      ]),
    ),
  ),
});

const upstream = await startKnot({
  zones: Object.fromEntries(
    ["far.test", "all.test", "missing.test"].map((name) => [name, `${APEX}www 60 TXT theirs\nonly 60 TXT theirs\n`]),
  ),
});
const MODULES = {
  "forward.test": "mod-synthrecord/forward",
  "2.0.192.in-addr.arpa": "mod-synthrecord/reverse",
  "8.b.d.0.1.0.0.2.ip6.arpa": "mod-synthrecord/reverse",
  "9.b.d.0.1.0.0.2.ip6.arpa": "mod-synthrecord/long",
  "whoami.test": "mod-whoami",
  "clients.test": "mod-queryacl/clients",
  "interface.test": "mod-queryacl/interface",
  "noudp.test": "mod-noudp",
  "allow.test": "mod-noudp/allow",
  "none.test": "mod-noudp/none",
  "truncate.test": "mod-noudp/truncate",
  "subnet.test": "mod-geoip/subnet",
  "place.test": "mod-geoip/place",
  "weight.test": "mod-geoip/weight",
  "all.test": "mod-dnsproxy/all",
  "missing.test": "mod-dnsproxy/missing",
  "dead.test": "mod-dnsproxy/dead",
};
const setup = (port) => ({
  port,
  config: `server:
    listen: 127.0.0.3@${port}
    edns-client-subnet: on
remote:
  - id: upstream
    address: 127.0.0.1@${upstream.port}
  - id: dead
    address: 127.0.0.9@${upstream.port}
acl:
  - id: transfer
    address: 127.0.0.1
    action: transfer
mod-synthrecord:
  - id: forward
    type: forward
    prefix: ip-
    ttl: 400
    network: [192.0.2.0/25, "2001:db8::/32", 198.51.100.5-198.51.100.9]
  - id: reverse
    type: reverse
    prefix: ip-
    origin: forward.test
    network: [192.0.2.0/25, "2001:db8::/48"]
  - id: long
    type: reverse
    origin: forward.test
    network: 2001:db9::/32
    reverse-short: off
mod-queryacl:
  - id: clients
    address: [127.0.0.2]
  - id: interface
    interface: 127.0.0.3
mod-noudp:
  - id: allow
    udp-allow-rate: 3
  - id: none
    udp-allow-rate: 0
  - id: truncate
    udp-truncate-rate: 3
mod-geoip:
  - id: subnet
    config-file: ${join(data, "subnets")}
    ttl: 20
  - id: place
    config-file: ${join(data, "places")}
    mode: geodb
    geodb-file: ${join(data, "places.mmdb")}
    geodb-key: [country/iso_code, city/names/en, (id)city/geoname_id]
  - id: weight
    config-file: ${join(data, "weights")}
    mode: weighted
mod-dnsproxy:
  - id: rest
    remote: upstream
    address: 127.0.0.1
  - id: all
    remote: upstream
    fallback: off
  - id: missing
    remote: upstream
    catch-nxdomain: on
  - id: dead
    remote: dead
    fallback: off
    timeout: 100
template:
  - id: default
    global-module: mod-dnsproxy/rest
    acl: transfer
zone:
  - domain: catalog.test
    catalog-role: generate
${Object.entries(MODULES)
  .map(([domain, module]) => `  - domain: ${domain}\n    module: ${module}\n`)
  .join("")}`,
  zones: Object.fromEntries(
    Object.keys(MODULES).map((domain) => [
      domain,
      `${APEX}www 60 TXT ours\nwww 60 A 203.0.113.1\nip-192-0-2-7 60 TXT real\nalias 60 CNAME ip-192-0-2-8\n`,
    ]),
  ),
});
const [ours, knot] = await Promise.all([startSheetbend(setup(await freePort())), startKnot(setup(await freePort()))]);
await knot.waitForZone("weight.test");

const ip6 = (hex) => `${[...hex].reverse().join(".")}.ip6.arpa PTR`;
const subnet = (ip, sourcePrefixLength) => ({ edns: { options: [{ code: "CLIENT_SUBNET", ip, sourcePrefixLength }] } });
const gist = ({ rcode, flags, answer, authority }) => ({ rcode, flags, answer: answer.toSorted(), authority });
const second = { from: "127.0.0.2" };

describe.each(
  Object.entries({
    synthrecord: [
      ["ip-192-0-2-1.forward.test A", "400 A 192.0.2.1"],
      ["IP-198-51-100-9.forward.test A", "A 198.51.100.9"],
      ["ip-198-51-100-10.forward.test A", "NXDOMAIN"],
      ["ip-192-0-2-1.forward.test AAAA", "SOA"],
      ["ip-192-0-2-1.forward.test ANY", "A 192.0.2.1"],
      ["ip-192-0-2-7.forward.test A", "SOA"],
      ["ip-192-0-2.forward.test A", "NXDOMAIN"],
      ["xp-192-0-2-1.forward.test A", "NXDOMAIN"],
      ["alias.forward.test A", "A 192.0.2.8"],
      ["ip-2001-db8--1.forward.test AAAA", "AAAA 2001:db8::1"],
      ["ip-2001-0db8-0000-0000-0000-0000-0000-00ff.forward.test AAAA", "AAAA 2001:db8::ff"],
      ["5.2.0.192.in-addr.arpa PTR", "3600 PTR ip-192-0-2-5.forward.test."],
      ["5.2.0.192.in-addr.arpa TXT", "SOA"],
      ["200.2.0.192.in-addr.arpa PTR", "NXDOMAIN"],
      ["1.5.2.0.192.in-addr.arpa PTR", "NXDOMAIN"],
      [ip6("20010db8000000000000000000000001"), "ip-2001-db8--1."],
      [ip6("20010db8000000000000000000000000"), "ip-2001-db8--0."],
      [ip6("20010db8000000010000000000a00001"), "ip-2001-db8-0-1--a0-1."],
      [ip6("20010db8000000000001000000000001"), "PTR ip-2001-db8-"],
      [ip6("20010db8000000010002000300000000"), "PTR ip-2001-db8-"],
      [ip6("20010db9000000000000000000000001"), "2001-0db9-0000-0000-0000-0000-0000-0001."],
      [ip6("20010db800001"), "NOERROR"],
      [ip6("20010db81"), "NXDOMAIN"],
    ],
    whoami: [
      ["whoami.test A", "300 A 127.0.0.2", second],
      ["whoami.test A", "A 127.0.0.1", { tcp: true }],
      ["whoami.test AAAA", "SOA"],
      ["www.whoami.test A", "203.0.113.1"],
    ],
    queryacl: [
      ["www.clients.test A", "NOTAUTH"],
      ["www.clients.test A", "NOTAUTH", { tcp: true }],
      ["www.clients.test A", "203.0.113.1", second],
      ["www.interface.test A", "NOTAUTH"],
      ["www.interface.test A", "203.0.113.1", { host: "127.0.0.3" }],
      ["www.interface.test A", "203.0.113.1", { host: "127.0.0.3", tcp: true }],
    ],
    noudp: [
      ["www.noudp.test A", '"TC"'],
      ["www.noudp.test A", "203.0.113.1", { tcp: true }],
    ],
    geoip: [
      ["www.subnet.test A", "20 A 192.0.2.2", second],
      ["www.subnet.test TXT", "two words", second],
      ["www.subnet.test AAAA", "SOA", second],
      ["www.subnet.test A", "203.0.113.1"],
      ["www.subnet.test A", "192.0.2.8", subnet("10.2.0.0", 24)],
      ["www.subnet.test TXT", "ours", subnet("10.2.0.0", 24)],
      ["www.subnet.test MX", "10 mail.www.subnet.test.", subnet("10.2.0.0", 24)],
      ["www.subnet.test A", "CNAME elsewhere.example.", subnet("10.1.2.0", 24)],
      ["www.subnet.test AAAA", "2001:db8::1", subnet("2001:db8:1::", 56)],
      ["a.wild.subnet.test AAAA", "NOERROR"],
      ["a.wild.subnet.test A", "192.0.2.9"],
      ["www.place.test A", "192.0.2.1", second],
      ["www.place.test A", "192.0.2.2", subnet("10.2.0.0", 24)],
      ["www.place.test A", "203.0.113.1", subnet("10.3.0.0", 24)],
      ["www.place.test A", "203.0.113.1"],
    ],
    dnsproxy: [
      ["www.far.test TXT", "theirs"],
      ["www.far.test TXT", "theirs", { tcp: true }],
      ["www.far.test TXT", "REFUSED", second],
      ["www.all.test TXT", "theirs"],
      ["www.missing.test TXT", "ours"],
      ["only.missing.test TXT", "theirs"],
      ["www.dead.test TXT", "SERVFAIL"],
    ],
  }),
)("%s answers as in Knot", (_module, cases) => {
  test.each(cases.map(([question, part, options = {}]) => [question, options, part]))(
    "%s %j",
    async (question, options, part) => {
      const [our, knots] = await Promise.all(
        [ours, knot].map(async ({ port }) => gist(await ask({ port, host: options.host }, question, options))),
      );
      expect(our).toEqual(knots);
      expect(JSON.stringify(our)).toContain(part);
    },
  );
});

test.each([
  [{}, "REFUSED"],
  [{ tcp: true, ...second }, "REFUSED"],
  [{ tcp: true }, "NOERROR"],
])("a catalog zone asked with %j is %s, as in Knot", async (options, rcode) => {
  for (const server of [ours, knot]) expect((await server.ask("version.catalog.test TXT", options)).rcode).toBe(rcode);
});

test("queryacl leaves transfers to the ACL, as in Knot", async () => {
  for (const server of [ours, knot])
    expect((await server.ask("clients.test AXFR", { tcp: true })).answer).toHaveLength(7);
});

const repeated = async (times, work) => {
  const results = [];
  while (results.length < times) results.push(await work());
  return results;
};

test.each([
  ["allow.test", 4],
  ["none.test", 6],
  ["truncate.test", 2],
])("noudp truncates the same queries of %s as Knot", async (zone, truncated) => {
  const pattern = (server) => repeated(6, async () => (await server.ask(`www.${zone} A`)).flags.includes("TC"));
  const our = await pattern(ours);
  expect(our).toEqual(await pattern(knot));
  expect(our.filter(Boolean)).toHaveLength(truncated);
});

test("geoip shares answers out by weight, as Knot does", async () => {
  for (const server of [ours, knot]) {
    const answers = await repeated(300, async () => (await server.ask("www.weight.test A")).answer.join());
    // 240 are expected, and the bounds lie six standard deviations away.
    const heavy = answers.filter((answer) => answer.endsWith("192.0.2.4")).length;
    expect(Math.abs(heavy - 240)).toBeLessThan(42);
    expect(new Set(answers).size).toBe(2);
  }
});

test.each([
  ["www.subnet.test A", "10.1.2.0"],
  ["www.place.test A", "10.2.3.0"],
])("geoip tells the scope of %s as Knot does", async (question, network) => {
  for (const server of [ours, knot]) {
    expect((await server.ask(question, subnet(network, 24))).edns.options[0].scopePrefixLength).toBe(16);
  }
});

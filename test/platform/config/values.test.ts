import { dirname } from "node:path";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { formatAddress } from "../../../engine/address.ts";
import { canonicalText, lowerName, parseName } from "../../../engine/name.ts";
import { hostFacts } from "../../../gateway/platform/config/host.ts";
import { loadItems } from "../../../gateway/platform/config/load.ts";
import { zoneFromTemplate } from "../../../schema/config/config.ts";
import { resolveConfig } from "../../../schema/config/resolve.ts";
import { zoneFilePath } from "../../../schema/config/values/paths.ts";
import { domainName } from "../../../schema/config/values/scalars.ts";
import { load, valid } from "./loading.ts";

const SECONDARY = `
key:
  - id: Xfr.Key
    algorithm: HMAC-SHA256
    secret: c2VjcmV0
remote:
  - id: one
    address: [192.0.2.1, 2001:DB8:0::1@5300]
    key: xfr.key.
  - id: two
    address: 192.0.2.2
remotes:
  - id: both
    remote: [one, two]
acl:
  - id: near
    address: [192.0.2.77/24, 192.0.2.1-192.0.2.9]
template:
  - id: default
    storage: zones
    acl: near
  - id: secondary
    master: both
    journal-max-usage: 2M
    file: "%l[0]/%s"
zone:
  - domain: Plain.Example
  - domain: fetched.example
    template: secondary
    refresh-min-interval: 2h
  - domain: own.example
    template: secondary
    master: two
    master: one
  - domain: closed.example
    acl: []
`;

test("a zone takes one template, and its own options replace the template's", () => {
  const { config, directory } = load(SECONDARY);
  const [plain, fetched, own, closed] = config.zone.values();
  expect(plain).toMatchObject({ file: `${directory}/zones/plain.example.zone`, acl: [{ id: "near" }], master: [] });
  expect(fetched).toMatchObject({ acl: [], "journal-max-usage": 2 * 2 ** 20, "refresh-min-interval": 7200 });
  expect(fetched.file).toBe("/var/lib/knot/example/fetched.example");
  expect(own.master.map(({ id }) => id)).toEqual(["two", "one"]);
  expect(closed.acl).toEqual([]);
  expect(config.database["journal-db"]).toBe(`${directory}/zones/journal`);
});

test("references become shared objects, and survive a copy to another thread", () => {
  const config = structuredClone(valid(SECONDARY));
  const [one, two] = config.zone.get("fetched.example.").master;
  expect(one.address).toEqual([
    { host: "192.0.2.1", port: 53 },
    { host: "2001:db8::1", port: 5300 },
  ]);
  expect(one.key).toBe(config.key.get("xfr.key."));
  expect(one.key).toMatchObject({ algorithm: "hmac-sha256", secret: new TextEncoder().encode("secret") });
  expect(two).toBe(config.remote.get("two"));
  const ranges = config.acl.get("near").address.map(({ first, last }) => [first, last].map(formatAddress).join(" "));
  expect(ranges).toEqual(["192.0.2.0 192.0.2.255", "192.0.2.1 192.0.2.9"]);
});

test("zoneFromTemplate gives what listing the zone would", () => {
  const config = valid(SECONDARY);
  expect(zoneFromTemplate(config, parseName("PLAIN.example"))).toEqual(config.zone.get("plain.example."));
  expect(() => zoneFromTemplate(config, parseName("a"), "absent")).toThrow('there is no template "absent"');
});

test.each([
  ["%s.zone", "example.com", "/z/example.com.zone"],
  ["%s.zone", ".", "/z/.zone"],
  ["%c[0]/%c[1-3]/%c[11]%c[40]x", "example.com", "/z/e/xam/.x"],
  ["/%l[0]/%l[1]%l[2]/100%%", "example.com", "/com/example/100%"],
  ["../%s", "0/25.2.0.192.in-addr.arpa", "/0_25.2.0.192.in-addr.arpa"],
  ["%l[5]/%s", "a", "/z/a"],
  ["%c[1]%c[3]/x", "a.b.c", "/z/__/x"],
])("file %s for %s is %s", (pattern, name, path) => {
  expect(zoneFilePath("/z", pattern, parseName(name))).toBe(path);
});

test("the short way to read an ordinary name agrees with the engine's", async () => {
  const names = fc.tuple(
    fc.array(fc.stringMatching(/^[\w-]{1,40}$/), { minLength: 1, maxLength: 5 }),
    fc.constantFrom("", "."),
  );
  await fc.assert(
    fc.property(names, ([labels, dot]) => {
      const text = labels.join(".") + dot;
      expect(domainName.parse(text)).toEqual(lowerName(parseName(text)));
      expect(domainName.canonical(text)).toBe(canonicalText(parseName(text)));
    }),
    { seed: 1 },
  );
});

test("defaults follow the host and other options", () => {
  const { directory } = load(
    "server:\n  udp-max-payload: 2K\n  udp-max-payload-ipv6: 1280\n  rundir: run\npolicy:\n  - id: p\n    algorithm: RSASHA256",
  );
  const host = {
    directory: "/etc",
    hostname: "ns1",
    version: "V",
    cpus: 32,
    openFileLimit: 1000,
    addressesOf: () => [],
  };
  const { config } = resolveConfig(loadItems(`${directory}/knot.conf`).items, host);
  expect(config.server).toMatchObject({
    identity: "ns1",
    version: "V",
    "udp-workers": 32,
    "background-workers": 10,
    "tcp-max-clients": 500,
    "udp-max-payload-ipv4": 2048,
    "udp-max-payload-ipv6": 1280,
    pidfile: "/etc/run/knot.pid",
  });
  expect(config.policy.get("p")).toMatchObject({ "ksk-size": 2048, keystore: [{ config: "/var/lib/knot/keys/keys" }] });
});

test("raw items can be edited and resolved again", () => {
  const path = `${load("zone:\n  - file: a.db\n    domain: a").directory}/knot.conf`;
  const { items } = loadItems(path);
  expect(items).toEqual([
    { section: "zone", id: "a", option: "domain", values: ["a"], file: path, line: 3 },
    { section: "zone", id: "a", option: "file", values: ["a.db"], file: path, line: 2 },
  ]);
  const edited = [...items, { ...items[1], id: "A.", values: ["/b.db"] }];
  expect(resolveConfig(edited, hostFacts(dirname(path))).config.zone.get("a.").file).toBe("/b.db");
});

test("xdp.listen joins server.listen, and no place is listened on twice", () => {
  const { directory } = load("server:\n  listen: [0.0.0.0, ::1, ::1@53, dns.sock]\nxdp:\n  listen: [eth0, eth0@54]");
  const path = `${directory}/knot.conf`;
  const { config, problems } = resolveConfig(loadItems(path).items, {
    ...hostFacts(dirname(path)),
    addressesOf: () => ["192.0.2.1"],
  });
  expect(config.server.listen).toEqual([
    { host: "0.0.0.0", port: 53 },
    { host: "::1", port: 53 },
    { path: `${directory}/dns.sock` },
    { host: "192.0.2.1", port: 54 },
  ]);
  expect(problems).toEqual([]);
});

test("old names set today's options, across sections too", () => {
  const { config, errors, notices } = load(`
server:
    workers: 3
    tcp-reply-timeout: 1m
    rate-limit: 200
    rate-limit-slip: 2
log:
  - to: stderr
mod-synth-record:
  - id: s
    type: reverse
    zone: example
    address: 192.0.2.0/24
mod-dnsproxy:
  - id: p
    remote: 192.0.2.1@54
template:
  - id: default
    journal-db: /j
    dnssec-keydir: /k
    signature-lifetime: 20d
    ixfr-from-differences: on
zone:
  - domain: a
    max-journal-size: 1K
    module: [mod-synth-record/s, mod-dnsproxy/p]
`);
  expect(errors).toEqual([]);
  expect(notices).toContain("knot.conf:3: notice: server.workers is an old name; it is read as server.udp-workers");
  expect(config.server).toMatchObject({ "udp-workers": 3, "tcp-remote-io-timeout": 60_000 });
  expect(config.database).toMatchObject({ "journal-db": "/j", "kasp-db": "/k" });
  expect([...config.log.keys()]).toEqual(["stderr"]);
  expect(config.template.get("default")["global-module"]).toMatchObject([
    { name: "mod-rrl", options: { "rate-limit": 200, slip: 2 } },
  ]);
  expect(config.zone.get("a.")).toMatchObject({
    "zonefile-load": "difference",
    "journal-max-usage": 1024,
    "dnssec-policy": { "rrsig-lifetime": 20 * 86_400 },
    module: [
      { name: "mod-synthrecord", options: { origin: parseName("example") } },
      { name: "mod-dnsproxy", options: { remote: { address: [{ host: "192.0.2.1", port: 54 }] } } },
    ],
  });
  expect(valid("server:\n  rate-limit: 0").template.get("default")["global-module"]).toEqual([]);
});

test("server.listen-xdp is served, as xdp.listen is", () => {
  expect(valid("server:\n    listen-xdp: 192.0.2.1@54\n").server.listen).toEqual([{ host: "192.0.2.1", port: 54 }]);
});

test.each([
  ["127.0.0.1", 1],
  ["::1@5533", 1],
  ["/run/knot/knot.sock", 0],
])("control.listen: %s draws %i warnings that it is no address", (value, count) => {
  const { warnings } = load(`control:\n    listen: ${value}\n`);
  expect(warnings).toEqual(Array(count).fill(expect.stringContaining("not as an address")));
});

import { expect, test } from "vitest";
import { load } from "./loading.ts";

test("all problems come at once, in line order", () => {
  const { config, errors } = load(`server:
    lisen: 127.0.0.1
    listen: [127.0.0.1@99999, localhost]
    identity "x"
    udp-max-payload: 100
    storage: /srv
remote:
  - id: primary
    address: 192.0.2.1
zones:
  - domain: a
  - domain: b
zone:
  - domain: a..b
  - domain: example.com
    master: primry
    template: absent
  - file: orphan.zone
  - domain: EXAMPLE.com.
`);
  expect(config).toBeUndefined();
  expect(errors).toEqual([
    'knot.conf:2: unknown option "lisen" in server; did you mean "listen"?',
    'knot.conf:3: server.listen: "99999" is not a port; write 0 to 65535 after the "@"',
    'knot.conf:3: server.listen: "localhost" is not an IP address; write it as 192.0.2.1@53 or 2001:db8::1@53',
    'knot.conf:4: this line cannot be read; write "option: value", aligned with its neighbours, and close any quote',
    'knot.conf:5: server.udp-max-payload: "100" is out of range; write at least 512',
    'knot.conf:6: unknown option "storage" in server; it belongs in zone or template or database',
    'knot.conf:10: unknown section "zones"; did you mean "zone"?',
    'knot.conf:14: zone.domain: name "a..b" has an empty label; remove the extra dot',
    'knot.conf:16: zone.master: there is no remote "primry"; did you mean "primary"?',
    'knot.conf:17: zone.template: there is no template "absent"; define it under "template:"',
    'knot.conf:18: this zone entry has no domain; start it with "- domain: NAME"',
    'knot.conf:19: zone "EXAMPLE.com." is already defined at knot.conf:15; merge the two entries or remove one',
  ]);
});

test.each([
  ["server:\n  tcp-idle-timeout: 1 hour", '2: server.tcp-idle-timeout: "1 hour" is not a time'],
  ["server:\n  answer-rotation: yes", '2: server.answer-rotation: "yes" is not a switch'],
  ["server:\n  identity: [a, b]", "2: server.identity: it takes one value"],
  ["server:\n  constructor: a", '2: unknown option "constructor"'],
  ["server:\nlisten: ::1", '2: unknown section "listen"; if it is the option of "server:", indent it there'],
  ["policy:\n  - id: a\n    deleg-adt: on", "3: policy.deleg-adt is for the DELEG record, which is not supported"],
  [Buffer.from("server:\n  rundir: caf\xe9", "latin1"), "2: server.rundir: the value is in an unknown encoding"],
  ["zone:\n  - domain: “a.com”", "2: zone.domain: the value begins with a curly quote"],
  ["zone:\n  - domain: a.com,b.com", '2: zone.domain: "a.com,b.com" is not a domain name'],
  ["zone: example.com", "1: section zone takes options, not a value"],
  ["zone:\n  - domain: a\n    domain: b", "3: this entry has a second domain"],
  ["zone:\n  - domain: a\n    file: a%d", '3: zone.file: "a%d" is not a file pattern'],
  [
    "zone:\n  - domain: a\n    module: mod-stat",
    '3: zone.module: there is no module "mod-stat"; did you mean "mod-stats"?',
  ],
  ["zone:\n  - domain: a\n    module: mod-dnstap", "3: zone.module: mod-dnstap needs settings"],
  ["acl:\n  - id: a\n    address:", "3: acl.address: the list is empty"],
  ["acl:\n  - id: a\n    address: ::1/129", '3: acl.address: "129" is not a prefix length'],
  ["acl:\n  - id: a\n    address: ::2-::1", '3: acl.address: "::2-::1" is not a range'],
  ["acl:\n  - id: a\n  - id: a", '3: acl "a" is already defined'],
  ["remote:\n  - id: r\nzone:\n  - domain: a\n    master: r", '2: remote "r" has no address'],
  ["policy:\n  - id: p\n    ksk-size: 2048", "3: ecdsap256sha256 has no keys of 2048 bits"],
  ["template:\n  - id: t\n    global-module: mod-stats", "3: global-module only counts in the default template"],
  ["zone:\n  - domain: a\n    kasp-db: /a\n  - domain: b\n    kasp-db: /b", "5: kasp-db differs from knot.conf:3"],
  [
    "template:\n  - id: default\n    zonefile-load: difference-no-serial\nzone:\n  - domain: a\n  - domain: b",
    "3: difference-no-serial needs the whole zone in the journal",
  ],
])("%j is refused", (text, message) => {
  expect(load(text).errors).toEqual([expect.stringContaining(`knot.conf:${message}`)]);
});

const SECRET = "dG9wLXNlY3JldC12YWx1ZQ";

test.each([
  `key:\n  - id: k\n    algorithm: hmac-sha256\n    secret: ${SECRET}!`,
  `key:\n  - id: k\n    secret: "${SECRET}`,
  `key:\n  - id: k\n    secret ${SECRET}`,
  `key:\n  - { id: k, ${SECRET} }`,
  `remote:\n  - id: r\n    address: ::1\n    key: ${SECRET}==`,
  `mod-cookies:\n  - id: c\n    secret: ${SECRET}`,
  `provider:\n  - id: p\n    type: sql\n    url: oracle://user:${SECRET}@db/zones`,
])("the secret in %j is not repeated", (text) => {
  const { errors } = load(text);
  expect(errors).not.toEqual([]);
  expect(errors.join().toLowerCase()).not.toContain(SECRET.toLowerCase());
});

test("an option with no effect says why, once", () => {
  expect(load("zone:\n  - domain: a\n    disable-any: on\n  - domain: b\n    disable-any: on").notices).toEqual([
    "knot.conf:3: notice: zone.disable-any has no effect here, as ANY always gets a minimal answer (RFC 8482); it can be removed",
  ]);
});

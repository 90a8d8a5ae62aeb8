import { describe, expect, test } from "vitest";
import { load, valid } from "./loading.ts";

const DIALECT = `# Comment
server:
    listen: 127.0.0.1@5300   # first
    listen: [::1, "2001:db8::@54"]
    listen: 2001:db8::
    identity: first
    identity: *star #1
    version:
    nsid: 0x00ab
    answer-rotation: On
log:
zone:
- domain: 10.
  acl: 010
  file: %s.zone
- file: "@ a#b"
  domain: "a\\046b"
server:
    edns-client-subnet: TRUE
    listen:
      - fe80::1%eth0
      - fe80::
acl:
  - id: 010
    address: [::1, ::/0]`;

// One line of further YAML sends the whole file through the YAML parser, which must read the rest alike.
describe.each([
  ["plain lines", DIALECT],
  ["the YAML parser", `${DIALECT}\nedge: {}`],
])("Knot's dialect through %s", (_, text) => {
  test("repeats, bare text and letter case", () => {
    const { server, zone } = valid(text);
    expect(server).toMatchObject({
      identity: "*star",
      version: "",
      "answer-rotation": true,
      "edns-client-subnet": true,
    });
    expect([...server.nsid]).toEqual([0, 0xab]);
    expect(server.listen.map(({ host, port }) => `${host} ${port}`)).toEqual([
      "127.0.0.1 5300",
      "::1 53",
      "2001:db8:: 54",
      "2001:db8:: 53",
      "fe80::1%eth0 53",
      "fe80:: 53",
    ]);
    expect([...zone.keys()]).toEqual(["10.", "a\\.b."]);
    expect(zone.get("10.").acl).toMatchObject([{ id: "010", address: { length: 2 } }]);
    expect([...zone.values()].map(({ file }) => file)).toEqual(["/var/lib/knot/10.zone", "/var/lib/knot/@ a#b"]);
  });

  test.each([
    ["CRLF", text.replaceAll("\n", "\r\n")],
    ["a byte-order mark", `\ufeff${text}`],
    ["UTF-16", Buffer.from(`\ufeff${text}`, "utf16le")],
    ["Latin-1 in a comment", Buffer.from(`# caf\xe9\n${text}`, "latin1")],
    ["a document marker", `---\n${text}\n`],
    ["no-break spaces", text.replaceAll(": ", ":\u00a0").replaceAll("  ", "\u00a0 ")],
    ["trailing spaces", text.replaceAll("\n", "  \n")],
  ])("%s changes nothing", (_, saved) => {
    expect(valid(saved)).toEqual(valid(text));
  });

  test("lines keep their numbers", () => {
    expect(load(text.replace("acl: 010", "acl: 01")).errors).toEqual([
      'knot.conf:14: zone.acl: there is no acl "01"; did you mean "010"?',
    ]);
  });
});

test("ordinary YAML: flow mappings, anchors, merges and long values", () => {
  const { server, zone } = valid(`
server:
  "identity": 'it''s'
  version: >-
    one: two
    three
  listen: [
    127.0.0.1@1,
    127.0.0.1@2 ]
zone:
  - &base { domain: a.example, storage: &place /srv, semantic-checks: true }
  - <<: *base
    domain: b.example
  -
    domain: c.example
    storage: *place
`);
  expect(server).toMatchObject({ identity: "it's", version: "one: two three", listen: [{ port: 1 }, { port: 2 }] });
  expect([...zone.values()].map((each) => [each.file, each["semantic-checks"]])).toEqual([
    ["/srv/a.example.zone", true],
    ["/srv/b.example.zone", true],
    ["/srv/c.example.zone", false],
  ]);
});

test("JSON and an empty file load", () => {
  expect(valid('{"zone": [{"domain": "a.example"}], "server": {"udp-workers": 3}}').server["udp-workers"]).toBe(3);
  expect(valid("").zone.size).toBe(0);
});

test.each([
  ["Knot 1.x", "system {\n  identity on;\n}\n"],
  ["Knot 1.x", "zones\n{\n}\n"],
  ["Knot Resolver", "net.listen('127.0.0.1', 53)\nmodules = { 'hints' }\n"],
  ["named.conf", '// BIND\nzone "example.com" {\n  type master;\n};\n'],
  ["Eagle", '<?xml version="1.0"?>\n<Config/>\n'],
  ["a Markdown code block", "```yaml\nzone:\n  - domain: example.com\n```\n"],
  ["a zone file", "$TTL 300\n@ SOA ns admin 1 2 3 4 5\n"],
])("names the format of %s", (name, text) => {
  expect(load(text).errors).toEqual([expect.stringContaining(name)]);
});

describe("include", () => {
  const zone = (name) => `zone:\n  - domain: ${name}\n`;

  test("reads globs in order and in place, from beside the including file", () => {
    const config = valid(`${zone("first")}include: d/*.conf\ninclude: none/*.conf\ninclude: more\n${zone("last")}`, {
      "d/2.conf": `${zone("two")}include: nested.inc`,
      "d/1.conf": zone("one"),
      "d/.hidden.conf": "broken",
      "d/nested.inc": zone("nested"),
      "more/x": zone("x"),
    });
    expect([...config.zone.keys()]).toEqual(["first.", "one.", "two.", "nested.", "x.", "last."]);
  });

  test("reports a missing file, a cycle and a duplicate where each is", () => {
    const { errors } = load(`include: gone.conf\ninclude: b.conf\n${zone("A.")}`, {
      "b.conf": `${zone("a")}include: knot.conf`,
    });
    expect(errors).toEqual([
      "knot.conf:1: include: cannot read gone.conf: there is no such file; check the path",
      'knot.conf:4: zone "A." is already defined at b.conf:2; merge the two entries or remove one',
      "b.conf:3: knot.conf includes itself; remove this include, or narrow its pattern",
    ]);
  });

  test("nests 16 deep and no more", () => {
    const chain = (depth) =>
      Object.fromEntries(
        Array.from({ length: depth }, (_, i) => [`${i}`, i < depth - 1 ? `include: ${i + 1}` : zone("deep")]),
      );
    expect(valid("include: 0", chain(16)).zone.size).toBe(1);
    expect(load("include: 0", chain(17)).errors).toEqual([expect.stringMatching(/^15:1: includes nest over 16 deep/)]);
  });
});

test.each([
  ["a long line", `server:\n  identity: ${"x".repeat(2 ** 20)}`, "over 1 MiB"],
  ["a large file", Buffer.alloc(2 ** 26 + 1, "#\n"), "over 64 MiB"],
  ["a large file of further YAML", `edge: {}\n${`#${"x".repeat(1000)}\n`.repeat(4200)}`, "over 4 MiB"],
  ["deep nesting", `server: ${"[".repeat(20_000)}`, "knot.conf:1:"],
  ["a merge of itself", "server: &a\n  <<: [*a, *a]\n", "aliases stand for"],
])("refuses %s", (_, text, message) => {
  expect(load(text).errors).toEqual([expect.stringContaining(message)]);
});

import { describe, expect, test } from "vitest";
import { fromHex, toHex } from "../../../engine/bytes.ts";
import { parseName } from "../../../engine/name.ts";
import { Type } from "../../../engine/protocol.ts";
import { firstNameAt, fullNameLayout, nameLayout } from "../../../engine/records/layout.ts";
import { canonicalRdata, checkRdata, formatRdata, lowerRdataInPlace } from "../../../engine/records/rdata.ts";
import { RECORD_TYPES } from "../../../engine/records/table.ts";
import { parseType, typeName } from "../../../engine/records/types.ts";
import { parseRdata } from "../../../engine/zonefile/reader.ts";
import { SAMPLES } from "./samples.ts";

const origin = parseName("example.org");

function read(line) {
  const [, name, text] = /^(\S+) ?(.*)$/s.exec(line);
  const type = parseType(name);
  return { type, rdata: parseRdata(type, text, origin) };
}

describe("samples", () => {
  test("cover every row", () => {
    const names = SAMPLES.map(([name]) => name);
    expect([...RECORD_TYPES.values()].filter(({ name }) => !names.includes(name))).toEqual([]);
  });

  test.each(SAMPLES)("%s %s", (name, text, wire) => {
    const type = parseType(name);
    const generic = `\\# ${wire.length / 2} ${wire.toUpperCase()}`;
    expect(toHex(parseRdata(type, text, origin))).toBe(wire);
    expect(toHex(parseRdata(type, generic, origin))).toBe(wire);
    expect(formatRdata(type, fromHex(wire))).toBe(RECORD_TYPES.get(type)?.generic ? generic : text);
  });
});

test("type names", () => {
  expect(["mx", "Any", "AXFR", "type1", "TYPE65535", "MB"].map(parseType)).toEqual([15, 255, 252, 1, 65535, 7]);
  for (const text of ["", "TYPE", "TYPE65536", "TYPE1x", "MXX", "constructor"]) expect(parseType(text)).toBeUndefined();
  expect([15, 255, 41, 7, 1234].map(typeName)).toEqual(["MX", "ANY", "OPT", "TYPE7", "TYPE1234"]);
  for (const [name, code] of Object.entries(Type)) expect(parseType(name)).toBe(code);
});

test.each([
  ["SOA @ h 1 1w2d 1H 1m30 5s", "example.org. h.example.org. 1 777600 3600 90 5"],
  ["AAAA 0:0:0:0:0:FFFF:192.0.2.1", "::ffff:192.0.2.1"],
  ["TXT bare\\ word café", '"bare word" "caf\\195\\169"'],
  ["DS 1 ecdsaP256sha256 2 0 1a b", "1 13 2 01AB"],
  ["CERT PGP 0 RSASHA256 AQ ID BA ==", "3 0 8 AQIDBA=="],
  ["KEY 49152 3 0", "49152 3 0"],
  ["IPSECKEY 1 0 0 .", "1 0 0 ."],
  ["RRSIG A 8 1 1 86400 21060207062816 1 . AA==", "A 8 1 1 19700102000000 19700101000000 1 . AA=="],
  ["NSEC . caa A TYPE1 ns", ". A NS CAA"],
  ["NSEC3 1 0 0 - CO", "\\# 7 01000000000166"],
  ["LOC 1 s 2 3 e 0 25", "1 0 0 S 2 3 0 E 0m 20m 10000m 10m"],
  ["L64 1 1:2:3:4", "1 0001:0002:0003:0004"],
  ['SVCB 1 . port="53" dohpath=/q{?dns} key1="\\002h2"', '1 . alpn=h2 port=53 key7="/q{?dns}"'],
  ['SVCB 1 . alpn="a\\\\,b,c"', '1 . alpn="a\\\\,b,c"'],
  ["APL", ""],
  ["APL \\# 5 0003080101", "\\# 5 0003080101"],
  ["TYPE999 \\# 0", "\\# 0"],
])("%s prints as %s", (line, text) => {
  const { type, rdata } = read(line);
  expect(formatRdata(type, rdata)).toBe(text);
});

test.each([
  ["MX mail", 'MX preference "mail" is not a number; write 0 to 65535'],
  ["MX 65536 mail", 'MX preference "65536" is too large; write 0 to 65535'],
  ["MX 10", "MX exchange is missing; add it"],
  ["MX 10 a b", '"b" is unexpected after MX exchange'],
  ["A 192.0.2.256", 'A address "192.0.2.256" is not an IPv4 address'],
  ["A 192.0.2.01", "is not an IPv4 address"],
  ["A 192.0.2.1\n192.0.2.2", "the data goes on in a second line"],
  ["AAAA 1::2::3", "is not an IPv6 address"],
  ["NS a..b", 'NS host name "a..b" has an empty label'],
  [`NS ${"a".repeat(64)}`, "has a label over 63 bytes"],
  [`NS ${"a.".repeat(121)}a`, "is over 255 bytes"],
  [`NS ${"a".repeat(2000)}`, '..." is over 255 bytes'],
  ["NS a\x01", "has a control character"],
  ["SOA @ @ 1 1y 1 1 1", 'SOA refresh "1y" is not a time'],
  ["SOA @ @ 1 1 1 8000w 1", 'SOA expire "8000w" is too long a time'],
  ["TXT a\\25", "has a bad escape"],
  ["TXT a\\256", "has a bad escape"],
  ["TXT a\\", "has a bad escape"],
  [`TXT ${"a".repeat(65280)}`, "TXT data is over 65535 bytes"],
  [`HINFO ${"a".repeat(256)} b`, "is over 255 bytes"],
  ["DS 1 NOPE 1 00", 'DS algorithm "NOPE" is neither a number nor a known name'],
  ["DS 1 1 1 0G", 'DS digest "0G" is not hexadecimal'],
  ["DS 1 1 1 000", "is not complete hexadecimal"],
  ["DNSKEY 1 3 1 AA==AA==", "is not base64"],
  ["DNSKEY 1 3 1 AAA", 'DNSKEY public key "AAA" is not complete base64'],
  ["NSEC3 1 0 0 - 123", "is not complete base32hex"],
  [`NSEC3PARAM 1 0 0 ${"00".repeat(256)}`, "is over 255 bytes"],
  ["NSEC . BOGUS", 'NSEC bitmap "BOGUS" is not a record type'],
  ["RRSIG A 8 1 1 20230229000000 0 1 . AA==", 'RRSIG expiration "20230229000000" is not a date'],
  ["RRSIG A 8 1 1 0 4294967296 1 . AA==", 'RRSIG inception "4294967296" is not a date'],
  ["EUI48 00-00-00-00-00-00-00", "is not 6 groups of hexadecimal digits"],
  ["IPSECKEY 1 4 0 .", "IPSECKEY gateway has type 4"],
  ["IPSECKEY 1 0 0 gw", "does not fit gateway type 0"],
  ["APL 1:192.0.2.0/33", "is not an address prefix"],
  ["LOC 91 N 0 E 0", 'LOC position "91" does not fit in the angle'],
  ["LOC 0 N 0 E -100001", "is not a length in range"],
  ["NXT a A", "NXT bitmap cannot be read as text"],
  ["SVCB 1 . bogus=1", "names an unknown key"],
  ["SVCB 1 . port=1 key3=ab", "has port twice"],
  ["SVCB 1 . port=x", "is not a port"],
  ["SVCB 1 . alpn", "has no value for alpn"],
  ["SVCB 1 . alpn=a,,b", "has an empty item"],
  [`SVCB 1 . alpn=${"a".repeat(256)}`, "has an item over 255 bytes"],
  ["SVCB 1 . ipv4hint=::1", "is not a list of IPv4 addresses"],
  ["SVCB 1 . mandatory=port", "lacks the mandatory port"],
  ["SVCB 1 . mandatory=mandatory", "has an invalid value for mandatory"],
  ["TYPE999 abc", "TYPE999 has no text form"],
  ["TYPE999 \\#", "TYPE999 length is missing"],
  ["TYPE999 \\# 2 00", "TYPE999 data has 1 bytes, not the stated 2"],
  ["A \\# 3 000000", "A address is cut short"],
  ["A \\# 5 0000000000", "A data has bytes after its last field"],
  ["NS \\# 2 C00C", "NS host has a compressed or overlong label"],
  [`NS \\# 257 ${"0161".repeat(128)}00`, "NS host is over 255 bytes"],
  ["NSEC \\# 7 00 010140 000140", "has its windows out of order"],
  ["NSEC \\# 5 00 00024000", "has a window of the wrong length"],
  ["NSEC3 \\# 6 010000000000", "NSEC3 next hash is empty"],
  ["APL \\# 4 00012100", "has a prefix longer than its address"],
  ["SVCB \\# 11 000100 00090000 00080000", "has its keys out of order"],
  ["SVCB \\# 5 000100 0009", "is cut short"],
])("refusal %#", (line, message) => {
  expect(() => read(line)).toThrow(message);
});

test("the largest values fit", () => {
  expect(read(`TXT ${"a".repeat(65279)}`).rdata).toHaveLength(65535);
  expect(read(`NS ${"a.".repeat(120)}a`).rdata).toHaveLength(255);
  expect(read(`TYPE999 \\# 65535 ${"0 ".repeat(2 * 65535)}`).rdata).toHaveLength(65535);
  expect(() => checkRdata(999, new Uint8Array(65536))).toThrow("is over 65535 bytes");
});

test("malformed data prints in generic form", () => {
  expect(formatRdata(Type.A, Uint8Array.of(1, 2))).toBe("\\# 2 0102");
});

describe("canonical form", () => {
  test.each([
    ["MX 16705 Mail.Example.", "16705 mail.example."],
    ["SOA A. B. 1094795585 1 1 1 1", "a. b. 1094795585 1 1 1 1"],
    ['NAPTR 1 1 "U" "SIP" "" Next.', '1 1 "U" "SIP" "" next.'],
    ["RRSIG A 8 1 1 0 0 1 Signer. QUFB", "A 8 1 1 19700101000000 19700101000000 1 signer. QUFB"],
  ])("lowers only the names of %s", (line, text) => {
    const { type, rdata } = read(line);
    expect(formatRdata(type, canonicalRdata(type, rdata))).toBe(text);
    expect(rdata).toEqual(read(line).rdata);
  });

  test.each(["NSEC Next. A", "HTTPS 1 Svc.", "LP 1 Up.", "TXT Hi", "MX 1 lower."])("leaves %s as it is", (line) => {
    const { type, rdata } = read(line);
    expect(canonicalRdata(type, rdata)).toBe(rdata);
  });

  test("in place, it stays inside the range", () => {
    const bytes = Uint8Array.of(65, 1, 65, 0, 65);
    lowerRdataInPlace(Type.NS, bytes, 1, 4);
    expect([...bytes]).toEqual([65, 1, 97, 0, 65]);
  });
});

test("names are compressed only in the types of RFC 1035, and found in all that RFC 3597 §4 lists", () => {
  const compressed = [...RECORD_TYPES.values()].filter(({ code }) => nameLayout(code)?.compress);
  expect(compressed.map(({ name }) => name).join(" ")).toBe("NS MD MF CNAME SOA MB MG MR PTR MINFO MX");
  const offsets = ["RP", "AFSDB", "RT", "SIG", "PX", "NXT", "SRV"].map((name) => nameLayout(parseType(name)).offset);
  expect(offsets).toEqual([0, 2, 2, 18, 2, 0, 6]);
  const { type, rdata } = read('NAPTR 1 1 "U" "SIP" "" next.');
  expect(nameLayout(type)).toBeUndefined();
  expect(firstNameAt(fullNameLayout(type), rdata, 0)).toBe(11);
});

import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { formatName, parseName } from "../../../engine/name.ts";
import { InputError } from "../../../engine/problem.ts";
import { Type } from "../../../engine/protocol.ts";
import { formatRecord } from "../../../engine/records/rdata.ts";
import { findOrigin, locateRecords, parseRecords, readZoneFile } from "../../../engine/zonefile/reader.ts";
import { optionsWith, read } from "./read.ts";

const starting = (...texts) => texts.map((text) => expect.stringContaining(text));

describe("syntax", () => {
  test("owner, TTL and class may be left out, and TTL and class come in either order", () => {
    expect(read("a TXT 1\nWww in 1w2d txt 2\n\tTXT 3\n$ttl 5\nb 7 CLASS1 TXT 4\n@ TXT 5")).toEqual({
      records: ['a.~ 3600 TXT "1"', 'Www.~ 777600 TXT "2"', 'Www.~ 777600 TXT "3"', 'b.~ 7 TXT "4"', '~ 5 TXT "5"'],
      problems: starting("zone:3: warning: with no $TTL"),
    });
    expect(read("a TXT 1", { defaultTtl: 60 }).records).toEqual(['a.~ 60 TXT "1"']);
  });

  test("parentheses, comments and quotes", () => {
    const text = '; (\n\na TXT ( one ; "comment\n  "t;w(o" ( "x\ny" ) )\nmx MX(1 a\\.b\\200)';
    expect(read(text).records).toEqual(['a.~ 3600 TXT "one" "t;w(o" "x\\010y"', "mx.~ 3600 MX 1 a\\.b\\200.~"]);
  });

  test("a relative $ORIGIN is under the one before", () => {
    expect(read("$ORIGIN a\n$ORIGIN b\nc NS @").records).toEqual(["c.b.a.~ 3600 NS b.a.~"]);
  });

  test("any owner survives printing and reading", async () => {
    const labels = fc.array(fc.uint8Array({ minLength: 1, maxLength: 63 }), { maxLength: 3 });
    const property = fc.property(labels, (parts) => {
      const owner = Uint8Array.from([...parts.flatMap((label) => [label.length, ...label]), 0]);
      const record = { owner, type: Type.NS, ttl: 1, rdata: owner };
      expect(parseRecords(formatRecord(record), parseName("example.org"))).toEqual([record]);
    });
    await fc.assert(property, { seed: 1035 });
  });
});

describe("files as people save them", () => {
  const clean = '; zóna\n$TTL 1h\nbücher CNAME münchen\nt TXT ( "é\nx" )\nbad A 1\n';
  const utf16 = (text) => Buffer.from(text, "utf16le");

  test("the clean file", () => {
    expect(read(clean)).toEqual({
      records: ["xn--bcher-kva.~ 3600 CNAME xn--mnchen-3ya.~", 't.~ 3600 TXT "\\195\\169\\010x"'],
      problems: starting("zone:6: A address"),
    });
  });

  test.each([
    ["a byte-order mark", `\ufeff${clean}`],
    ["UTF-16LE", utf16(`\ufeff${clean}`)],
    ["UTF-16BE", utf16(`\ufeff${clean}`).swap16()],
    ["UTF-16LE with no mark", utf16(clean)],
    ["UTF-16BE with no mark", utf16(clean).swap16()],
    ["CRLF", clean.replaceAll("\n", "\r\n")],
    ["CR", clean.replaceAll("\n", "\r")],
    ["no final newline", clean.trimEnd()],
    ["a final Ctrl-Z", `${clean}\x1a`],
    ["a Latin-1 comment", Buffer.concat([Buffer.from("; zóna", "latin1"), Buffer.from(clean)])],
  ])("%s", (_form, saved) => {
    expect(read(saved)).toEqual(read(clean));
  });

  test("Latin-1 data is not guessed at", () => {
    expect(read(Buffer.from('t TXT "é"\né TXT x', "latin1"))).toEqual({
      records: ['t.~ 3600 TXT "\\233"'],
      problems: starting('zone:1: warning: "\ufffd" is not UTF-8', 'zone:2: owner "\ufffd" is not UTF-8'),
    });
  });

  test("curly quotes get a warning", () => {
    expect(read("t TXT “a b”").problems).toEqual(starting("begins with a curly quote"));
  });

  test("a signed transfer as dig prints it", () => {
    const soa = "example.org.\t\t60\tIN\tSOA\tns.example.org. h.example.org. 1 2 3 4 5";
    const tsig = "key.\t\t\t0\tANY\tTSIG\thmac-sha256. 1700000000 300 4 AAAAAA== 1 NOERROR 0 ";
    const text = [
      "",
      "; <<>> DiG 9.18 <<>> axfr",
      soa,
      tsig,
      "a.example.org.\t5\tIN\tA\t192.0.2.1",
      soa,
      tsig,
      ";; XFR",
    ];
    const printed = "~ 60 SOA ns.~ h.~ 1 2 3 4 5";
    expect(read(text.join("\n"))).toEqual({ records: [printed, "a.~ 5 A 192.0.2.1", printed], problems: [] });
  });

  test("a Cloudflare export, whose SOA owner has no final dot", () => {
    const text = `;; SOA Record
example.org\t3600\tIN\tSOA\ta.ns.example.net. dns.example.net. 1 2 3 4 5

;; A Records
www.example.org.\t1\tIN\tA\t192.0.2.1 ; cf_tags=cf-proxied:false`;
    expect(read(text)).toEqual({
      records: ["~ 3600 SOA a.ns.example.net. dns.example.net. 1 2 3 4 5", "www.~ 1 A 192.0.2.1"],
      problems: [],
    });
  });

  test("a long string is split", () => {
    expect(read(`t TXT "a" "${"k".repeat(510)}z" "${"b".repeat(255)}"`)).toEqual({
      records: [`t.~ 3600 TXT "a" "${"k".repeat(255)}" "${"k".repeat(255)}" "z" "${"b".repeat(255)}"`],
      problems: starting("zone:1: warning: a string of 511 bytes was split"),
    });
  });

  test("a full name without its final dot loads as written", () => {
    expect(read("@ MX 1 mail.example.org\n@ MX 2 mx.example.com\nwww.Example.org NS ns.sub\n@ NS com")).toEqual({
      records: [
        "~ 3600 MX 1 mail.~~",
        "~ 3600 MX 2 mx.example.com.~",
        "www.Example.org.~ 3600 NS ns.sub.~",
        "~ 3600 NS com.~",
      ],
      problems: starting(
        'zone:1: warning: "mail.example.org" has no final dot, so it means mail.example.org.example.org.',
        'zone:2: warning: "mx.example.com" has no final dot',
        'zone:3: warning: "www.Example.org" has no final dot',
      ),
    });
  });
});

describe("problems", () => {
  test.each([
    [" A 192.0.2.1", "zone:1: the first record has no owner"],
    ["a 300 IN", "zone:1: the record has no type"],
    ["a MAIL x", 'zone:1: "MAIL" is not a record type; write a type'],
    ["  www A 192.0.2.1", "if it is an owner, remove the blanks before it"],
    ["a 1x A 192.0.2.1", 'zone:1: TTL "1x" is not a time'],
    ["a CH TXT x", "zone:1: the record's class is not IN"],
    ["a OPT \\# 0", "zone:1: OPT cannot be in a zone"],
    ["a..b TXT x\n TXT y", 'zone:1: owner name "a..b" has an empty label'],
    ["a TXT x )", 'zone:1: ")" has no "(" before it'],
    ['a TXT "x', "zone:1: a quoted string is never closed"],
    ["\n@ SOA a b (\n 1\n x\n 3 4 5 )", 'zone:4: SOA refresh "x"'],
    [`a TXT (${" x".repeat(140_000)})`, "zone:1: the entry has over 140000 words"],
    ["a TXT\u00a0x", "replace the no-break spaces"],
    ["$FOO 1", 'zone:1: "$FOO" is not a directive'],
    ["$TTL", "zone:1: $TTL has no value"],
    ["$TTL 1 2", 'zone:1: $TTL "2" is unexpected after the time'],
    ["$ORIGIN a b", 'zone:1: $ORIGIN "b" is unexpected after the name'],
    ["a A \x1b[2J", 'A address "\\027[2J"'],
  ])("refusal %#", (text, message) => {
    expect(read(text)).toEqual({ records: [], problems: starting(message) });
  });

  test("every error is reported, and the good records still arrive", () => {
    const { records, problems } = read('a A x\nb TXT "open\n TXT x\\\n@ SOA a b ( 1\n 2 3 4 5\nc TXT ok\nd MX 1');
    expect(records).toEqual(['c.~ 3600 TXT "ok"']);
    expect(problems).toEqual(starting("zone:1:", "zone:2:", "zone:3:", 'zone:4: "(" is never closed', "zone:7:"));
  });

  test("errors and warnings are capped at 100 each", () => {
    const { problems } = read("other. TXT x\n".repeat(150) + "a A x\n".repeat(150));
    expect(problems).toHaveLength(202);
    expect(problems.slice(200)).toEqual(starting("50 more warnings", "zone: reading stopped after 100 errors"));
  });

  test("records outside the zone are skipped unless asked for", () => {
    const text = "notexample.org. TXT x\nEXAMPLE.ORG. TXT y";
    expect(read(text)).toEqual({
      records: ['EXAMPLE.ORG. 3600 TXT "y"'],
      problems: starting("zone:1: warning: notexample.org. is outside example.org. and was skipped"),
    });
    expect(read(text, { keepOutOfZone: true }).records).toHaveLength(2);
  });

  test("the sink's refusal gets the record's first line, and its bugs are not hidden", () => {
    const readInto = (error) =>
      readZoneFile(Buffer.from("\na TXT (\nx )"), optionsWith(), {
        addFrom() {
          throw error;
        },
      });
    const problem = { cause: "full", fix: "wait" };
    expect(readInto(new InputError(problem))).toEqual([{ ...problem, severity: "error", file: "zone", line: 2 }]);
    expect(() => readInto(new TypeError("bug"))).toThrow("bug");
  });

  test("parseRecords throws the first error", () => {
    expect(() => parseRecords("a A x\nb A y", parseName("."))).toThrow('A address "x"');
  });

  test("any jumble of zone text gives problems, never an exception", async () => {
    const words = [
      "$GENERATE ",
      "$INCLUDE ",
      "$ORIGIN ",
      "1-2 ",
      " TXT ",
      " SVCB 1 . ",
      "\\# ",
      ...'a1.@$ \n\r\\"();={}é\0',
    ];
    const property = fc.property(fc.array(fc.constantFrom(...words), { size: "medium" }), (parts) => {
      for (const problem of read(parts.join("")).problems) expect(problem).toMatch(/^zone:\d+: .+; .+$/s);
    });
    await fc.assert(property, { seed: 1035, numRuns: 1000 });
  });
});

test.each([
  ["$ORIGIN example.org.\n@ SOA a b 1 2 3 4 5", "example.org."],
  ["$ORIGIN .\n$TTL 1\nexample.org IN SOA a b 1 2 3 4 5", "example.org."],
  ["\ufeffexample.org. 1 IN SOA a b 1 2 3 4 5", "example.org."],
  ["example.org 1 IN soa a b 1 2 3 4 5", "example.org."],
  ["$ORIGIN example.org.\nexample.org SOA a b 1 2 3 4 5", "example.org."],
  ["$origin example.org.\n$ORIGIN sub\na TXT SOA", "example.org."],
  ["@ SOA a b 1 2 3 4 5\n$ORIGIN sub.example.org.", undefined],
  ["www.example.org. A 192.0.2.1\n(", undefined],
])("the origin of %j is %s", (text, expected) => {
  const origin = findOrigin(Buffer.from(text));
  expect(origin && formatName(origin)).toBe(expected);
});

test("a second pass finds the lines of records", () => {
  const text = "a TXT (\nx )\nA MX 1 .\na MX 2 .\n$INCLUDE more\n$GENERATE 1-3 h$ TXT x";
  const at = (owner, type?) => ({ owner: parseName(`${owner}.example.org`), type });
  const wanted = [at("a", Type.MX), at("a"), at("b", Type.TXT), at("h2"), at("a", Type.NS)];
  expect(locateRecords(Buffer.from(text), optionsWith({ more: "\nb TXT y" }), wanted)).toEqual([
    { file: "zone", line: 3 },
    { file: "zone", line: 1 },
    { file: "more", line: 2 },
    { file: "zone", line: 6 },
    undefined,
  ]);
});

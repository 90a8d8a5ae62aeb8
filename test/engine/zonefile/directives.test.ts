// biome-ignore-all lint/suspicious/noTemplateCurlyInString: $GENERATE's modifiers look like placeholders.
import { describe, expect, test } from "vitest";
import { InputError } from "../../../engine/problem.ts";
import { readZoneFile } from "../../../engine/zonefile/reader.ts";
import { optionsWith, read } from "./read.ts";

describe("$INCLUDE", () => {
  test("the origin, owner and $TTL are as before afterwards", () => {
    const files = { "my file": "\ufeff@ TXT 2\n$TTL 9\n$ORIGIN deep\nx TXT 3\ny A bad" };
    expect(read('$TTL 5\na TXT 1\n$INCLUDE "my file" sub ; note\n TXT 4\nb TXT 5', optionsWith(files))).toEqual({
      records: ['a.~ 5 TXT "1"', 'sub.~ 5 TXT "2"', 'x.deep.sub.~ 9 TXT "3"', 'a.~ 5 TXT "4"', 'b.~ 5 TXT "5"'],
      problems: [expect.stringContaining("my file:5: A address")],
    });
  });

  test("a file may be included twice, but not within itself", () => {
    expect(read("$INCLUDE a x\n$INCLUDE a y", optionsWith({ a: "@ TXT 1" })).records).toHaveLength(2);
    expect(read("$INCLUDE a", optionsWith({ a: "\n$INCLUDE zone", zone: "" })).problems).toEqual([
      'a:2: $INCLUDE "zone" includes itself; break the cycle',
    ]);
  });

  test("nesting ends at 16 files", () => {
    const include = (_path, from) => ({ file: `${from}+`, bytes: Buffer.from("@ TXT x\n$INCLUDE next") });
    const { records, problems } = read("$INCLUDE next", { include });
    expect(records).toHaveLength(16);
    expect(problems).toEqual([expect.stringContaining('$INCLUDE "next" is nested over 16 deep')]);
  });

  test("a zone has at most 10,000 includes", () => {
    const { problems } = read("$INCLUDE a\n".repeat(10_001), optionsWith({ a: "" }));
    expect(problems).toEqual([expect.stringContaining('zone:10001: $INCLUDE "a" takes the zone past 10000 includes')]);
  });

  test("a file that cannot be had", () => {
    const include = () => {
      throw new InputError({ cause: "too big", fix: "split it" });
    };
    expect(read("$INCLUDE a", { include }).problems).toEqual(['zone:1: $INCLUDE "a" failed: too big; split it']);
    expect(read("$INCLUDE a").problems[0]).toContain('zone:1: $INCLUDE "a" cannot be read (no such file)');
    expect(read("$INCLUDE a", { include: undefined }).problems[0]).toContain('"a" is not allowed here');
  });
});

describe("$GENERATE", () => {
  test.each([
    ["1-5/3 h$ 60 IN A 192.0.2.$", ["h1.~ 60 A 192.0.2.1", "h4.~ 60 A 192.0.2.4"]],
    ["10-10 ${-1,3} CNAME ${0,0,o}-${1,2,x}-${2,0,X}", ["009.~ 3600 CNAME 12-0b-C.~"]],
    ["26-26 ${0,7,n} PTR ${0,0,N}", ["a.1.0.0.~ 3600 PTR A.1.~"]],
    ['1-1 mx MX "$ mail$"', ["mx.~ 3600 MX 1 mail1.~"]],
    ["1-1 @ MX $ mail$", ["~ 3600 MX 1 mail1.~"]],
    ['1-1 $ TXT "\\"a $\\""', ['1.~ 3600 TXT "a 1"']],
    ['1-1 t TXT "$$ \\$" "$"', ['t.~ 3600 TXT "$ $" "1"']],
  ])("%s", (text, records) => {
    expect(read(`$GENERATE ${text}`)).toEqual({ records, problems: [] });
  });

  test.each([
    ["5-1 a A 192.0.2.$", '"5-1" is not a range'],
    ["1-5/0 a A 192.0.2.$", '"1-5/0" is not a range'],
    ["2147483648-2147483648 a TXT $", '"2147483648-2147483648" is not a range'],
    ["1-2 a", "has no record"],
    ["1-2 ${0,1,q} TXT x", '"${0,1,q}" is not a modifier'],
    ["1-2 ${0,256} TXT x", '"${0,256}" is too wide'],
    ["1-2 ${-2} TXT x", '"${-2}" makes 1 negative'],
    ["1-2 a TXT \xe9", "is not UTF-8"],
    ["256-999 a A 192.0.2.$", 'A address "192.0.2.256" is not an IPv4 address'],
    ["0-2147483647 a TXT $", "takes the zone past 1000000 generated records"],
    ["1-500000 a TXT ${0,255}", "takes the zone past 100 MB of generated text"],
  ])("refuses %s", (text, message) => {
    expect(read(Buffer.from(`\n$GENERATE ${text}`, "latin1"))).toEqual({
      records: [],
      problems: [expect.stringContaining(`zone:2: $GENERATE ${message}`)],
    });
  });

  test("the limit is for all of a zone's directives together", () => {
    const text = "$GENERATE 1-2 a TXT $\n$GENERATE 1-999999 a TXT $";
    expect(readZoneFile(Buffer.from(text), optionsWith(), { addFrom() {} })).toMatchObject([{ line: 2 }]);
  });
});

import { describe, expect, test } from "vitest";
import { read } from "./read.ts";

describe("text that a DNS host left unquoted loads as written, and the warning has the line to write", () => {
  test.each([
    ["v=spf1 include:mail.example.net ~all", "3 strings", '"v=spf1 include:mail.example.net ~all"'],
    ['"v=spf1" "mx" "~all"', "3 strings", '"v=spf1 mx ~all"'],
    ["'v=spf1 mx ~all'", "3 strings", '"v=spf1 mx ~all"'],
    ["v=spf1 redirect=example.net ; ours", "2 strings", '"v=spf1 redirect=example.net"'],
    ["k=rsa; p=MIGf", "is a comment", '"k=rsa; p=MIGf"'],
    ["v=DMARC1 ; p=none;\r", "is a comment", '"v=DMARC1 ; p=none;"'],
    ['""v=spf1 mx ~all""', "doubled quotes", '"v=spf1 mx ~all"'],
    ['""v=DKIM1; p=MIGf""', "is a comment", '"v=DKIM1; p=MIGf"'],
    ['"\\"v=spf1 mx ~all\\""', "quotes inside", '"v=spf1 mx ~all"'],
    [`k=rsa; p=${"x".repeat(300)}`, "is a comment", `"k=rsa; p=${"x".repeat(246)}" "${"x".repeat(54)}"`],
  ])("%s", (data, cause, meant) => {
    const { records, problems } = read(`\n@ TXT ${data}\n`);
    expect(records).toHaveLength(1);
    expect(problems).toEqual([expect.stringMatching(`^zone:2: warning: .*${cause}`)]);
    expect(problems[0].split("write ")[1]).toBe(meant);
    expect(read(`@ TXT ${meant}`).problems).toEqual([]);
  });

  test.each([
    "token ; a comment",
    '"v=DMARC1; p=none" ; was=reject',
    "token ; cf_tags=cf-proxied:false",
    "txtvers=1 path=/",
    '"v=spf1" " mx"',
    '"v=DKIM1; p=AB" "CD"',
    `${"A".repeat(200)} CD`,
    "( p=AB\n CD )",
    "\\# 2 01 61",
  ])("%s is meant as it is", (data) => expect(read(`@ TXT ${data}`).problems).toEqual([]));

  test("the parameters of a CAA", () => {
    expect(read("@ CAA 0 issue ca.example; validationmethods=dns-01").problems).toEqual([
      expect.stringContaining('write "ca.example; validationmethods=dns-01"'),
    ]);
  });
});

test.each([
  ["_sip._tls.@ SRV 1 1 443 sip", "_sip._tls"],
  ["www CNAME @.", "@"],
  ["@ SOA ns john.doe@example.net. 1 2 3 4 5", "john\\.doe.example.net."],
])("the @ in %s is warned of", (line, meant) => {
  const { records, problems } = read(line);
  expect([records.length, problems.length]).toEqual([1, 1]);
  expect(problems[0].split("; write ")[1]).toBe(meant);
  expect(read(records[0].replaceAll("~", "example.org.")).problems).toEqual([]);
});

test.each([
  ["@ 60 AWS ALIAS A lb.example.net. Z000 false", 'write "example.org. ALIAS lb.example.net."'],
  ["w 86400 AWS ALIAS AAAA www $self false", 'write "w.example.org. ALIAS www"'],
  ["w AWS ALIAS MX mail $self false", "copy the MX records of mail"],
  ["@ 60 IN ANAME lb.example.net.", 'write "example.org. ALIAS lb.example.net."'],
  ["go URL301 https://example.net/", "web redirect"],
])("%s is refused with the way forward", (line, fix) => {
  expect(read(line)).toEqual({ records: [], problems: [expect.stringContaining(fix)] });
});

test("a Windows file loads, without its WINS records", () => {
  const text = `@ 0 WINS L2 C900 (\r\n 192.0.2.9 )\r\npc1 [AGE:3634000] 1200 A 192.0.2.1\r\n [AGE:3634001]\t1200 AAAA ::1\r\n`;
  expect(read(text)).toEqual({
    records: ["pc1.~ 1200 A 192.0.2.1", "pc1.~ 1200 AAAA ::1"],
    problems: [expect.stringMatching(/^zone:1: warning: WINS .* skipped/)],
  });
});

test("what Cloudflare and Route 53 say in TTLs and comments is told once", () => {
  const twice = (line: string) => read(`; ns.cloudflare.com\na ${line}\nb ${line}`).problems;
  expect(twice("1 A 192.0.2.1")).toEqual([expect.stringMatching(/^zone:2: warning: a TTL of 1 .* write 300/)]);
  expect(twice("A 192.0.2.1 ; cf_tags=cf-proxied:true")).toEqual([expect.stringContaining("Cloudflare's proxy")]);
  expect(twice('A 192.0.2.1 ; AWS routing="WEIGHTED" weight=1')).toEqual([expect.stringContaining("served together")]);
});

test("a TTL that is inherited is warned of once, unless a default decides", () => {
  const text = "a 60 A 192.0.2.1\nb A 192.0.2.1\nc A 192.0.2.1";
  expect(read(text).records[2]).toBe("c.~ 60 A 192.0.2.1");
  expect(read(text).problems).toEqual([expect.stringMatching(/^zone:2: warning: .*here 60.*"\$TTL 3600"/)]);
  expect(read(text, { defaultTtl: 7 })).toMatchObject({ records: { 2: "c.~ 7 A 192.0.2.1" }, problems: [] });
});

test.each([
  ["\0\0\0\x02\0\0\0\x01 x y\n", "BIND's raw format, not zone text; convert it with: named-compilezone -j -f raw"],
  ['{\n "ResourceRecordSets": []\n}', "JSON"],
  ["Name,Type,Value,TTL\nwww,A,192.0.2.1,60\n", "a CSV table"],
  ["<!DOCTYPE html>\n<p>Sign in", "HTML"],
  ['zone "example.org" IN {\n type master;\n};', "BIND's config"],
])("the file %j gets one error that names its format", (text, format) => {
  expect(read(text).problems).toEqual([expect.stringContaining(format)]);
});

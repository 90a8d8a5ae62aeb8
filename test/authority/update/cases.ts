import { parseName } from "../../../engine/name.ts";
import { Class, Type } from "../../../engine/protocol.ts";
import { zoneText } from "./updating.ts";

export const ZONE = zoneText(
  10,
  "www A 192.0.2.1\nwww A 192.0.2.2\nwww TXT hi\nalias CNAME www\na.b TXT deep\n*.wild TXT any\nsub NS ns.sub\nns.sub A 192.0.2.9\n@ MX 1 Mail",
);

const raw = (fields) => ({
  ...{ owner: parseName("www.example.org"), type: Type.A, class: Class.IN, ttl: 0, rdata: Uint8Array.of(192, 0, 2, 1) },
  ...fields,
});
const EMPTY = new Uint8Array(0);
const ADD = "add new 300 TXT x";
const ADDED = ['+new 300 TXT "x"'];
const WWW = ["-www 300 A 192.0.2.1", "-www 300 A 192.0.2.2"];

/** What is tested, the update, its rcode, and the records that go and come, but for the SOA. */
export const CASES = [
  ["an add joins the set", ["add www 300 A 192.0.2.3"], "NOERROR", ["+www 300 A 192.0.2.3"]],
  [
    "a new TTL is for the whole set",
    ["add www 60 A 192.0.2.1"],
    "NOERROR",
    [...WWW, "+www 60 A 192.0.2.1", "+www 60 A 192.0.2.2"],
    // RFC 2136 §3.4.2.2 has the new record replace an equal one.
    { knotIgnores: true },
  ],
  [
    "an add brings its TTL to the set",
    ["add www 60 TXT ho"],
    "NOERROR",
    ['-www 300 TXT "hi"', '+www 60 TXT "hi"', '+www 60 TXT "ho"'],
  ],
  ["adding what is there, in any case", ["add WWW 300 A 192.0.2.1", "add @ 300 MX 1 MAIL"], "NOERROR", []],
  ["a delete by value takes one record", ["delete www A 192.0.2.1"], "NOERROR", [WWW[0]]],
  ["a delete matches names in any case", ["delete @ MX 1 mAIL"], "NOERROR", ["-@ 300 MX 1 mail.example.org."]],
  ["deleting a set", ["delete www A"], "NOERROR", WWW],
  ["deleting a name", ["delete www"], "NOERROR", [...WWW, '-www 300 TXT "hi"']],
  [
    "deleting what is not there",
    ["delete nothing", "delete b", "delete www MX", "delete www A 192.0.2.9"],
    "NOERROR",
    [],
  ],
  ["an add that is deleted again", [ADD, "delete new TXT x"], "NOERROR", []],
  ["a delete that is added again", ["delete www TXT", "add www 300 TXT hi"], "NOERROR", []],
  ["an unknown type", ["add new 300 TYPE65280 \\# 1 ff"], "NOERROR", ["+new 300 TYPE65280 \\# 1 FF"]],
  ["glue", ["add ns.sub 300 A 192.0.2.10"], "NOERROR", ["+ns.sub 300 A 192.0.2.10"]],
  ["a CNAME beside other data is skipped", ["add www 300 CNAME ns", ADD], "NOERROR", ADDED],
  ["other data beside a CNAME is skipped", ["add alias 300 TXT x"], "NOERROR", []],
  [
    "a CNAME replaces a CNAME",
    ["add alias 300 CNAME ns"],
    "NOERROR",
    ["-alias 300 CNAME www.example.org.", "+alias 300 CNAME ns.example.org."],
  ],
  [
    "a CNAME is swapped for other data",
    ["delete alias CNAME", "add alias 300 TXT x"],
    "NOERROR",
    ["-alias 300 CNAME www.example.org.", '+alias 300 TXT "x"'],
  ],
  [
    "other data is swapped for a CNAME",
    ["delete a.b", "add a.b 300 CNAME ns"],
    "NOERROR",
    ['-a.b 300 TXT "deep"', "+a.b 300 CNAME ns.example.org."],
  ],
  [
    "the apex keeps its SOA and NS",
    ["delete @", "delete @ NS", "delete @ SOA"],
    "NOERROR",
    ["-@ 300 MX 1 mail.example.org."],
  ],
  ["the last NS stays", ["delete @ NS ns"], "NOERROR", []],
  [
    "an NS goes once there is another",
    ["add @ 300 NS ns.test.", "delete @ NS ns"],
    "NOERROR",
    ["-@ 300 NS ns.example.org.", "+@ 300 NS ns.test."],
  ],
  ["a delegation may lose its last NS", ["delete sub NS ns.sub"], "NOERROR", ["-sub 300 NS ns.sub.example.org."]],
  [
    "a later SOA sets the serial",
    ["add @ 300 SOA ns admin 500 3600 600 86400 60", ADD],
    "NOERROR",
    ADDED,
    { serial: 500 },
  ],
  ["an earlier SOA is skipped", ["add @ 300 SOA ns admin 9 1 1 1 1"], "NOERROR", []],
  ["an SOA below the apex is skipped", ["add www 300 SOA ns admin 99 1 1 1 1"], "NOERROR", []],
  ["a DNAME above other names", ["add b 300 DNAME example.net.", ADD], "REFUSED", []],

  ["prerequisites that hold", ["present www", "present www A", "absent www MX", "absent new", ADD], "NOERROR", ADDED],
  ["a name must be in use", ["present new", ADD], "NXDOMAIN", []],
  ["an empty non-terminal is not in use", ["present b", ADD], "NXDOMAIN", []],
  ["a wildcard puts no name in use", ["present x.wild", ADD], "NXDOMAIN", []],
  ["a name must not be in use", ["absent www", ADD], "YXDOMAIN", []],
  ["a set must exist", ["present alias A", ADD], "NXRRSET", []],
  ["a set must not exist", ["absent www TXT", ADD], "YXRRSET", []],
  ["a whole set, in any order", ["present www A 192.0.2.2", "present WWW A 192.0.2.1", ADD], "NOERROR", ADDED],
  ["a part of a set", ["present www A 192.0.2.1", ADD], "NXRRSET", []],
  ["more than the set", ["present www TXT hi", "present www TXT ho", ADD], "NXRRSET", []],
  ["a prerequisite outside the zone", ["absent example.net.", ADD], "NOTZONE", []],

  ["a change outside the zone undoes the rest", [ADD, "add example.net. 300 TXT x"], "NOTZONE", []],
  ["a delete with a TTL", [ADD, raw({ class: Class.NONE, ttl: 1 })], "FORMERR", []],
  ["a delete of a set, with data", [ADD, raw({ class: Class.ANY })], "FORMERR", []],
  ["a delete of a transfer type", [ADD, raw({ class: Class.ANY, type: Type.AXFR, rdata: EMPTY })], "FORMERR", []],
  ["an add of type ANY", [ADD, raw({ type: Type.ANY })], "FORMERR", []],
  ["an add with no data", [ADD, raw({ rdata: EMPTY })], "FORMERR", []],
  ["an add in another class", [ADD, raw({ class: Class.CH })], "FORMERR", []],
].map(([title, lines, rcode, changes, rest]) => ({
  title,
  lines,
  rcode,
  changes,
  serial: changes.length > 0 ? 11 : 10,
  ...rest,
}));

/** In the form of a case's `changes`, from records as a zone file has them. */
export function changesBetween(before, after) {
  const short = (line) =>
    line.replace(/^(?:(\S+)\.)?example\.org\. (\d+) IN/, (_, host, ttl) => `${host ?? "@"} ${ttl}`);
  const only = (these, others) =>
    these
      .filter((line) => !others.includes(line) && !line.includes(" SOA "))
      .map(short)
      .sort();
  return [...only(before, after).map((line) => `-${line}`), ...only(after, before).map((line) => `+${line}`)];
}

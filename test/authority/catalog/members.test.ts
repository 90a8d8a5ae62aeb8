import { expect, test } from "vitest";
import { readMembers } from "../../../engine/catalog/members.ts";
import { assignMembers } from "../../../engine/catalog/ownership.ts";
import { zoneOf } from "../../support/zones.ts";
import { catalogText } from "./configs.ts";

const read = (records: string, version?: number) => readMembers(zoneOf(catalogText(1, records, version), "cat"));

test("members are the PTR records one label under zones, with their properties", () => {
  const members = read(`One.zones PTR A.Test.
group.one.zones TXT "sig" "ned"
group.one.zones TXT other
coo.one.zones PTR next.
x\\.y.zones PTR b.test.
too.deep.zones PTR c.test.
group.none.zones TXT x
zones PTR d.test.
one.other PTR e.test.`);
  expect(Object.fromEntries(members)).toEqual({
    "a.test.": { id: "one", groups: ["signed", "other"], heir: "next." },
    "b.test.": { id: "x\\.y", groups: [] },
  });
});

test.each([
  ["", 1, "not a catalog of version 2"],
  ["version TXT 3", 2, "not a catalog of version 2"],
  ["a.zones PTR a.test.\na.zones PTR b.test.", 2, "a.zones.cat. has 2 PTR records"],
  ["a.zones PTR a.test.\nb.zones PTR A.test.", 2, "a.test. is listed twice"],
  ["a.zones PTR a.test.\ncoo.a.zones PTR x.\ncoo.a.zones PTR y.", 2, "coo.a.zones.cat. has 2 PTR records"],
])("%j with version %i is a broken catalog", (records, version, cause) => {
  expect(() => read(records, version)).toThrow(cause);
});

const member = (id: string, heir?: string) => new Map([["z.", { id, groups: [], heir }]]);
const NONE = new Map();

test.each([
  ["stays with its catalog", member("1"), member("2"), "old", [], 1],
  ["stays while its catalog is unusable", undefined, member("2"), "old", [], 1],
  ["is handed over with its state under the same label", member("1", "new"), member("1"), "new", [], 0],
  ["is handed over afresh under another label", member("1", "new"), member("2"), "new", ["z."], 0],
  ["waits for its heir to list it", member("1", "new"), NONE, "old", [], 0],
  ["starts afresh under a new label", member("2"), NONE, "old", ["z."], 0],
  ["ends when it is dropped", NONE, NONE, undefined, ["z."], 0],
])("a member %s", (_, inOld, inNew, catalog, ended, clashes) => {
  const before = new Map([["z.", { id: "1", groups: [], catalog: "old" }]]);
  const result = assignMembers(before, new Map(Object.entries({ new: inNew, old: inOld })));
  expect([result.members.get("z.")?.catalog, result.ended, result.clashes.length]).toEqual([catalog, ended, clashes]);
});

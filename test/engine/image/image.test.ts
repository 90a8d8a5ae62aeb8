import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { toHex } from "../../../engine/bytes.ts";
import { Arena } from "../../../engine/image/arena.ts";
import { ZoneBuilder } from "../../../engine/image/builder.ts";
import { diffZones, sameRecords } from "../../../engine/image/diff.ts";
import { Draft } from "../../../engine/image/draft.ts";
import { pagesBelow, rootPage } from "../../../engine/image/export.ts";
import { checkPage, childIds } from "../../../engine/image/inspect.ts";
import { importZone, prepareToServe } from "../../../engine/image/install.ts";
import { keyOf } from "../../../engine/image/key.ts";
import { MissingPage, PageCache } from "../../../engine/image/page-cache.ts";
import { Zone } from "../../../engine/image/zone.ts";
import { formatName, parseName } from "../../../engine/name.ts";
import { InputError } from "../../../engine/problem.ts";
import { Type } from "../../../engine/protocol.ts";
import { formatRecord } from "../../../engine/records/rdata.ts";
import { parseRecords } from "../../../engine/zonefile/reader.ts";
import { hashPage } from "../../../gateway/zone/page-hash.ts";
import { APEX, linesOf, zoneOf, zoneOfRecords } from "../../support/zones.ts";

const origin = parseName("example.org");
const name = (text) => parseName(text, origin);
const records = (text) => parseRecords(text, origin);
const allPages = (zone) => new Map([...pagesBelow(zone, () => false)].map(({ id, bytes }) => [id, bytes]));
const found = (zone, text) => {
  const key = keyOf(name(text), origin);
  return zone.names.nodeAt(zone.find(key, key.length));
};

function changed(zone, change) {
  const draft = new Draft(zone);
  change(draft);
  return draft.finish(hashPage);
}

/** Large records make a tree of three levels out of few names. */
const bulky = (i) => ({
  owner: name(`${"h".repeat(50)}${i}`),
  type: 65280,
  ttl: 60,
  rdata: new Uint8Array(3000).fill(i),
});
const large = zoneOfRecords([...records(APEX), ...Array.from({ length: 3000 }, (_, i) => bulky(i))]);

describe("building", () => {
  test("names come out in the canonical order of RFC 4034 §6.1, with their empty non-terminals", () => {
    const order = ["a", "yljkjljk.a", "z.a", "zabc.a", "z", "\\000.z", "\\001.z", "*.z", "\\200.z", "z\\000"];
    const zone = zoneOf(
      order
        .toReversed()
        .filter((owner) => owner !== "a")
        .map((owner) => `${owner.toUpperCase()} 1 TXT x`)
        .join("\n"),
    );
    expect([...zone.names].map((node) => formatName(node.name))).toEqual(
      ["@", ...order].map((text) => formatName(name(text))),
    );
    expect(zone.names.get(name("a")).rrsets).toEqual([]);
    expect(formatName(zone.names.before(name("b")).name)).toBe("zabc.a.example.org.");
  });

  test("repeats count once, names in RDATA are lowered, and a set takes the last TTL", () => {
    const zone = zoneOf("m 10 MX 2 B\nm 30 MX 1 a\nM 20 MX 2 b");
    expect(linesOf(zone).slice(2)).toEqual([
      "m.example.org. 20 IN MX 1 a.example.org.",
      "m.example.org. 20 IN MX 2 b.example.org.",
    ]);
    expect(zone.layout.recordCount).toBe(4);
  });

  test("a record with no place in the zone is refused", () => {
    expect(() => zoneOf("www.example.net. 1 A 192.0.2.1")).toThrow("outside the zone example.org.");
    expect(() => zoneOf("a.b 1 NSEC3 1 0 0 - 00000000")).toThrow("not directly below the apex");
    expect(() => zoneOfRecords(records("@ 1 NS ns"))).toThrow("no SOA record at the apex");
  });
});

describe("changing", () => {
  const label = fc.constantFrom("a", "b", "*", "c");
  const owner = fc.array(label, { minLength: 1, maxLength: 3 }).map((labels) => labels.join("."));
  const rest = fc.constantFrom(
    "A 192.0.2.1",
    "A 192.0.2.2",
    "NS ns",
    "DNAME net.",
    `TXT${` ${"x".repeat(250)}`.repeat(20)}`,
  );
  const line = fc.oneof(
    fc.tuple(owner, rest).map((parts) => parts.join(" 60 ")),
    label.map((hash) => `${hash} 60 NSEC3 1 0 0 - 00000000`),
  );
  const steps = fc.array(fc.array(fc.tuple(fc.boolean(), line), { maxLength: 25 }), { maxLength: 8 });

  test("any run of changes gives the pages, the index and the differences that building anew would", async () => {
    const filler = Array.from({ length: 70 }, (_, i) => `f${i} 60 A 192.0.2.9\n`).join("");
    await fc.assert(
      fc.property(steps, (run) => {
        const model = new Set();
        const versions = [prepareToServe(zoneOf(filler))];
        for (const step of run) {
          const before = versions.at(-1);
          const after = changed(before, (draft) => {
            for (const [adds, text] of step) {
              expect(draft[adds ? "add" : "remove"](records(text)[0])).toBe(model.has(text) !== adds);
              model[adds ? "add" : "delete"](text);
            }
          });
          const rebuilt = zoneOf(filler + [...model].join("\n"));
          expect(toHex(hashPage(rootPage(after)))).toBe(toHex(hashPage(rootPage(rebuilt))));
          const [old, next] = [new Set(linesOf(before)), new Set(linesOf(after))];
          const { removed, added } = diffZones(before, rebuilt);
          expect(new Set(removed.map(formatRecord))).toEqual(old.difference(next));
          expect(new Set(added.map(formatRecord))).toEqual(next.difference(old));
          versions.push(prepareToServe(after, before));
        }
        // Earlier versions share the index with later ones, and must still see only their own names.
        const summary = (node) => node && [node.occluded, node.rrsets.map(({ type, rdatas }) => [type, rdatas.length])];
        for (const text of new Set(run.flat().map(([, text]) => text.split(" ")[0]))) {
          expect(versions.map((zone) => summary(found(zone, text)))).toEqual(
            versions.map((zone) => summary(zone.names.get(name(text)))),
          );
        }
      }),
      { seed: 1, numRuns: 60 },
    );
  });

  test("a tall tree shrinks to nothing and grows back into the same pages", () => {
    let zone = large;
    for (const kept of [2000, 7, 0]) {
      zone = changed(zone, (draft) => {
        for (let i = kept; i < 3000; i++) draft.remove(bulky(i));
      });
      const rebuilt = zoneOfRecords([...records(APEX), ...Array.from({ length: kept }, (_, i) => bulky(i))]);
      expect(toHex(rootPage(zone))).toBe(toHex(rootPage(rebuilt)));
      expect(diffZones(large, zone).removed).toHaveLength(3000 - kept);
    }
    zone = changed(zone, (draft) => {
      for (let i = 0; i < 3000; i++) draft.add(bulky(i));
    });
    expect(toHex(rootPage(zone))).toBe(toHex(rootPage(large)));
  });

  test("one change writes one page on each level", () => {
    const known = allPages(large);
    const next = changed(large, (draft) => draft.add({ ...bulky(1500), ttl: 61 }));
    expect([...pagesBelow(next, (id) => known.has(id))].map(({ bytes }) => bytes[1])).toEqual([0, 1]);
  });

  test("memory stays bounded under endless changes", () => {
    let zone = prepareToServe(zoneOf(Array.from({ length: 200 }, (_, i) => `h${i} 60 A 192.0.2.1`).join("\n")));
    for (let ttl = 1; ttl < 500; ttl++) {
      zone = prepareToServe(
        changed(zone, (draft) => draft.add({ ...records("h7 1 A 192.0.2.1")[0], ttl })),
        zone,
      );
    }
    expect(zone.arena.end).toBeLessThan(300_000);
    expect(found(Zone.fromShared(structuredClone(zone.share())), "h7").rrsets[0].ttl).toBe(499);
  });
});

describe("storing", () => {
  const root = rootPage(large);
  const pages = allPages(large);

  test("pages are named by their hash, pass the check, and give the zone back", () => {
    for (const [id, bytes] of pages) {
      expect(toHex(hashPage(bytes))).toBe(id);
      checkPage(bytes);
    }
    checkPage(root);
    expect(new Set([root, ...pages.values()].flatMap(childIds))).toEqual(new Set(pages.keys()));
    expect(
      sameRecords(
        importZone(root, (id) => pages.get(id)),
        large,
      ),
    ).toBe(true);
  });

  test("a cache far smaller than the zone asks for the pages on the path, and finds every name", () => {
    const cache = new PageCache(400_000);
    const loadsFor = (i) => {
      for (let loads = 0; ; loads++) {
        try {
          expect(cache.open(root).rrset(bulky(i).owner, 65280).rdatas[0][0]).toBe(i % 256);
          return loads;
        } catch (error) {
          if (!(error instanceof MissingPage)) throw error;
          cache.add(error.id, pages.get(error.id));
        }
      }
    };
    expect([loadsFor(5), loadsFor(5)]).toEqual([2, 0]);
    for (let i = 0; i < 3000; i += 17) expect(loadsFor(i)).toBeLessThanOrEqual(4);
    expect(cache.open(root).arena.bytes.length).toBe(400_000);
  });

  test("a newer format is refused by name", () => {
    const newer = root.with(0, 2);
    expect(() => checkPage(newer)).toThrow("has format 2, and this release reads formats up to 1; upgrade");
    expect(() => new PageCache(1000).open(newer)).toThrow("has format 2");
  });

  test("a damaged page is refused, or else can be read to its end", () => {
    const small = rootPage(zoneOf("a.b 1 A 192.0.2.1\nc 1 TXT x y\nh 1 NSEC3 1 0 0 - 00000000"));
    let refused = 0;
    for (let at = 0; at < small.length; at++) {
      for (const byte of [0, 1, 255]) {
        try {
          checkPage(small.with(at, byte));
          expect(new PageCache(4096).open(small.with(at, byte)).records().next().value.type).toBe(Type.SOA);
          expect([...new PageCache(4096).open(small.with(at, byte)).records()].length).toBeGreaterThan(3);
        } catch (error) {
          if (!(error instanceof InputError)) throw error;
          refused++;
        }
      }
    }
    expect(refused).toBeGreaterThan(small.length);
  });
});

test("pages that are written ahead give the same zone, in whatever order and portions the records come", async () => {
  const owners = ["@", "a", "x.a", "y.x.a", "b", "p.q.r.b", "c"];
  const data = ["A 192.0.2.1", "A 192.0.2.2", "NS ns", "DNAME other.", "TXT t"];
  const line = fc
    .tuple(fc.constantFrom(...owners), fc.constantFrom(...data))
    .map(([owner, rest]) => `${owner} 60 ${rest}`);
  const filler = records(`$GENERATE 1-300 m$ 60 TXT "${"x".repeat(60)}"`);
  const property = fc.property(
    fc.array(line),
    fc.array(line, { maxLength: 2 }),
    fc.integer({ min: 1, max: 9 }),
    (early, late, step) => {
      const sorted = [...zoneOfRecords([...records([APEX, ...early].join("\n")), ...filler]).records()];
      const all = [...sorted, ...records(late.join("\n")), sorted[0]];
      const builder = new ZoneBuilder(origin);
      for (const [i, record] of all.entries()) {
        builder.add(record);
        if (i % step === 0) builder.writeAhead(hashPage);
      }
      expect(toHex(rootPage(builder.finish(hashPage)))).toBe(toHex(rootPage(zoneOfRecords(all))));
    },
  );
  await fc.assert(property, { numRuns: 60 });
});

test("small zones that share a buffer leave each other alone as they grow, in any thread", () => {
  const texts = Array.from({ length: 400 }, (_, i) => `${APEX}\nwww 60 TXT ${"x".repeat(1 + (i % 9))}`);
  const zones = texts.map((text) => {
    const builder = new ZoneBuilder(origin);
    for (const record of records(text)) builder.add(record);
    return builder.finish(hashPage, Arena.packed);
  });
  const received = structuredClone(zones.map((zone) => zone.share())).map(Zone.fromShared);
  expect(new Set(zones.map(({ arena }) => arena.bytes.buffer)).size).toBeLessThan(4);

  const [added] = records("new 60 A 192.0.2.9");
  for (const [i, zone] of zones.entries()) {
    expect(linesOf(changed(zone, (draft) => draft.add(added)))).toEqual(
      linesOf(zoneOfRecords([...records(texts[i]), added])),
    );
  }
  expect(received.map(linesOf)).toEqual(texts.map((text) => linesOf(zoneOfRecords(records(text)))));
});

import { expect, onTestFinished, test, vi } from "vitest";
import { toBase64 } from "../../engine/bytes.ts";
import { pagesBelow, rootPage } from "../../engine/image/export.ts";
import { MissingPage } from "../../engine/image/page-cache.ts";
import { formatName, parseName } from "../../engine/name.ts";
import { Type } from "../../engine/protocol.ts";
import { pageId } from "../../gateway/client/edge/page-id.ts";
import { directoryKey, encodeDirectoryPage } from "../../schema/edge/directory.ts";
import { ZoneCache } from "../../worker/serve/zone-cache.ts";
import { zoneOf } from "../support/zones.ts";

const pages = new Map();
const directoryOf = (...groups) =>
  groups.map((names, i) => {
    const id = names.join();
    pages.set(id, encodeDirectoryPage(names.map((name) => ({ name, publishers: [] }))));
    return { from: i === 0 ? "" : directoryKey(names[0]), id };
  });

function loading(cache, read) {
  for (let loads = 0; loads < 10; loads++) {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof MissingPage)) throw error;
      cache.add(error, pages.get(error.id));
    }
  }
  throw new Error("pages are loaded over and over");
}

function originOf(cache, directory, name, privateDirectory = undefined) {
  const zone = loading(cache, () => cache.closest(directory, parseName(name), 0, privateDirectory));
  return zone && formatName(zone.origin);
}

/** A directory with the one zone "z.". */
function directoryWith(records, entry = {}) {
  const zone = zoneOf(records, "z");
  const root = rootPage(zone);
  for (const { id, bytes } of pagesBelow(zone, () => false)) pages.set(id, bytes);
  const contents = { serial: 1, root: pageId(root), inline: toBase64(root) };
  const page = encodeDirectoryPage([{ name: "z.", publishers: [], contents, ...entry }]);
  pages.set(pageId(page), page);
  return [{ from: "", id: pageId(page) }];
}

test.each([
  ["in the same page", directoryOf(["a.test.", "sub.a.test.", "b.test."])],
  ["in the next page", directoryOf(["a.test."], ["sub.a.test.", "b.test."])],
])("a name finds its own zone after one of its parent, which is %s", (_, directory) => {
  const cache = new ZoneCache();
  const names = ["x.a.test", "x.sub.a.test", "y.SUB.a.test", "xsub.a.test", "b.test", "xb.test"];
  const zones = ["a.test.", "sub.a.test.", "sub.a.test.", "a.test.", "b.test.", undefined];
  expect(names.map((name) => originOf(cache, directory, name))).toEqual(zones);
});

test("a zone that was found before counts neither for another version nor for who sees private zones", () => {
  const cache = new ZoneCache();
  const [open, child] = [directoryOf(["a.test."]), directoryOf(["sub.a.test."])];
  const ask = (directory, privateDirectory) => originOf(cache, directory, "x.sub.a.test", privateDirectory);
  expect([ask(open), ask(open, child), ask(open), ask(child)]).toEqual([
    "a.test.",
    "sub.a.test.",
    "a.test.",
    "sub.a.test.",
  ]);
});

test("a zone that was found before expires on time", () => {
  const now = vi.spyOn(Date, "now").mockReturnValue(999_000);
  onTestFinished(() => now.mockRestore());
  const [cache, directory] = [new ZoneCache(), directoryWith("", { expiresAt: 1000 })];
  const isServed = () => loading(cache, () => cache.closest(directory, parseName("z"), 0)).contents !== undefined;
  expect([isServed(), isServed()]).toEqual([true, true]);
  now.mockReturnValue(1_000_000);
  expect(isServed()).toBe(false);
});

test("a zone that was found before sees the pages that come after the cache has filled up", () => {
  const text = `"${"x".repeat(250)}" `.repeat(240);
  const [cache, directory] = [new ZoneCache(), directoryWith(`$GENERATE 0-450 h$ TXT ${text}`)];
  for (let i = 0; i <= 450; i++) {
    const name = parseName(`h${i}.z`);
    expect(loading(cache, () => cache.closest(directory, name, 0).contents.rrset(name, Type.TXT))).toBeDefined();
  }
});

import { expect, test } from "vitest";
import { MissingPage } from "../../engine/image/page-cache.ts";
import { formatName, parseName } from "../../engine/name.ts";
import { directoryKey, encodeDirectoryPage } from "../../schema/edge/directory.ts";
import { ZoneCache } from "../../worker/serve/zone-cache.ts";

const pages = new Map();
const directoryOf = (...groups) =>
  groups.map((names, i) => {
    const id = names.join();
    pages.set(id, encodeDirectoryPage(names.map((name) => ({ name, publishers: [] }))));
    return { from: i === 0 ? "" : directoryKey(names[0]), id };
  });

function zoneOf(cache, directory, name, privateDirectory = undefined) {
  for (;;) {
    try {
      const zone = cache.closest(directory, parseName(name), 0, privateDirectory);
      return zone && formatName(zone.origin);
    } catch (error) {
      if (!(error instanceof MissingPage)) throw error;
      cache.add(error, pages.get(error.id));
    }
  }
}

test.each([
  ["in the same page", directoryOf(["a.test.", "sub.a.test.", "b.test."])],
  ["in the next page", directoryOf(["a.test."], ["sub.a.test.", "b.test."])],
])("a name finds its own zone after one of its parent, which is %s", (_, directory) => {
  const cache = new ZoneCache();
  const names = ["x.a.test", "x.sub.a.test", "y.SUB.a.test", "xsub.a.test", "b.test", "xb.test"];
  const zones = ["a.test.", "sub.a.test.", "sub.a.test.", "a.test.", "b.test.", undefined];
  expect(names.map((name) => zoneOf(cache, directory, name))).toEqual(zones);
});

test("the zone that was found last counts neither for another version nor for who sees private zones", () => {
  const cache = new ZoneCache();
  const [open, child] = [directoryOf(["a.test."]), directoryOf(["sub.a.test."])];
  const ask = (directory, privateDirectory) => zoneOf(cache, directory, "x.sub.a.test", privateDirectory);
  expect([ask(open), ask(open, child), ask(open), ask(child)]).toEqual([
    "a.test.",
    "sub.a.test.",
    "a.test.",
    "sub.a.test.",
  ]);
});

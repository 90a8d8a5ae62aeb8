// The caches of one isolate, each filled past its size.
import { expect, onTestFinished, test, vi } from "vitest";
import { pagesBelow, rootPage } from "../../engine/image/export.ts";
import { MissingPage } from "../../engine/image/page-cache.ts";
import { parseName } from "../../engine/name.ts";
import { Rcode, Type } from "../../engine/protocol.ts";
import { pageId } from "../../gateway/client/edge/page-id.ts";
import { directoryKey, encodeDirectoryPage } from "../../schema/edge/directory.ts";
import { EdgeResolver } from "../../worker/forward/edge-resolver.ts";
import { ZoneCache } from "../../worker/serve/zone-cache.ts";
import { wanted } from "../authority/publish/instrumented.ts";
import { RD, reply } from "../resolver/upstreams.ts";
import { decodeReply, encodeQuery } from "../support/dns-client.ts";

const MIB = 2 ** 20;
/** The data of a TXT record of some 60,000 bytes. */
const STRINGS = Array(240).fill("x".repeat(250));

/** Visits `count` items twice, and gives how many loads the second round took. */
async function reloads(count, loadsFor) {
  let loads = 0;
  for (let i = 0; i < count; i++) await loadsFor(i);
  for (let i = 0; i < count; i++) loads += await loadsFor(i);
  return loads;
}

/** Gives a function that runs `read` on a cache of these pages, and says how many it had to load. */
function cacheOf(pages) {
  const cache = new ZoneCache();
  const byId = new Map(pages.map((bytes) => [pageId(bytes), bytes]));
  return (read) => {
    for (let loads = 0; ; loads++) {
      try {
        expect(read(cache)).toBeDefined();
        return loads;
      } catch (error) {
        if (!(error instanceof MissingPage)) throw error;
        cache.add(error, byId.get(error.id));
      }
    }
  };
}

test("zone pages take 24 MiB", async () => {
  const { zone } = wanted("z.", 1, `$GENERATE 0-450 h$ TXT ${STRINGS.join(" ")}`);
  const root = rootPage(zone);
  const listing = encodeDirectoryPage([{ name: "z.", publishers: [], contents: { serial: 1, root: pageId(root) } }]);
  const pages = [
    listing,
    root,
    ...Array.from(
      pagesBelow(zone, () => false),
      ({ bytes }) => bytes,
    ),
  ];
  const directory = [{ from: "", id: pageId(listing) }];
  const reloadsOf = (mebibytes) => {
    const loadsFor = cacheOf(pages);
    const textAt = (name) => (cache) => cache.closest(directory, name, 0).contents.rrset(name, Type.TXT);
    return reloads((mebibytes * MIB) / 60_000, (i) => loadsFor(textAt(parseName(`h${i}.z`))));
  };
  expect(await reloadsOf(23)).toBe(0);
  expect(await reloadsOf(25)).toBeGreaterThan(0);
});

test("directory pages take 16 MiB", async () => {
  const names = Array.from({ length: 300 }, (_, i) => `z${1000 + i}.`);
  const pages = names.map((name) => encodeDirectoryPage([{ name, publishers: STRINGS }]));
  const directory = names.map((name, i) => ({ from: directoryKey(name), id: pageId(pages[i]) }));
  const reloadsOf = (mebibytes) => {
    const loadsFor = cacheOf(pages);
    const zoneAt = (name) => (cache) => cache.closest(directory, parseName(name), 0);
    return reloads((mebibytes * MIB) / 60_000, (i) => loadsFor(zoneAt(names[i])));
  };
  expect(await reloadsOf(15)).toBe(0);
  expect(await reloadsOf(17)).toBeGreaterThan(0);
});

test("forwarded answers take 8 MiB", async () => {
  const upstream = vi.spyOn(globalThis, "fetch").mockImplementation(async (_, { body }) => {
    const [{ name }] = decodeReply(body).packet.questions;
    const answers = [{ name, type: "TXT", ttl: 300, data: STRINGS }];
    return new Response(reply(body, { answers }), { headers: { "content-type": "application/dns-message" } });
  });
  onTestFinished(() => upstream.mockRestore());
  const refuse = (query) => reply(query, { flags: Rcode.REFUSED });
  const reloadsOf = (mebibytes) => {
    const resolver = new EdgeResolver();
    const asker = {
      env: { SHEETBEND_FORWARD_TO: "http://127.0.0.1/" },
      background: { waitUntil() {} },
      isTrusted: true,
      forwardingPage: () => undefined,
      askZones: refuse,
    };
    return reloads((mebibytes * MIB) / 60_000, async (i) => {
      upstream.mockClear();
      const answer = await resolver.answer(encodeQuery(`h${i}.test TXT`, RD), asker);
      expect(answer.length).toBeGreaterThan(60_000);
      return upstream.mock.calls.length;
    });
  };
  expect(await reloadsOf(7.5)).toBe(0);
  expect(await reloadsOf(8.5)).toBeGreaterThan(0);
});

import { truncateSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { readLmdb } from "../../../gateway/authority/dnssec/keys/knot/lmdb.ts";
import { convertFile } from "../../../gateway/cli/import/eagle/run.ts";
import { eagleXml, part } from "../../cli/import/eagle-xml.ts";
import { scratchDirectory } from "../../support/scratch.ts";

const PAGE = 4096;

/** A meta page, an older one, a leaf with the one key "k", and that key's value as a hole in the file. */
function lmdbWithValueOf(length) {
  const file = Buffer.alloc(3 * PAGE);
  const [meta, leaf, node] = [0, 2 * PAGE, 2 * PAGE + 32].map((at) => file.subarray(at));
  meta.writeUInt32LE(0xbeefc0de, 16);
  meta.writeUInt32LE(1, 20); // version
  meta.writeUInt32LE(PAGE, 40);
  meta.writeUInt32LE(2, 128); // root page
  meta.copy(file, PAGE, 0, PAGE);
  leaf.writeUInt32LE(2, 0); // its own number
  leaf.set([2, 0, 18, 0, 0, 0, 32], 10); // a leaf, with one node, at 32
  node.writeUInt32LE(length, 0);
  node.set([1, 0, 1, 0, ...Buffer.from("k"), 3], 4); // the value starts on page 3
  const path = join(scratchDirectory({ "data.mdb": file }), "data.mdb");
  truncateSync(path, 4 * PAGE + length);
  return path;
}

test("a value in Knot's databases takes at most 16 MiB", () => {
  const read = (length) => readLmdb(lmdbWithValueOf(length), undefined, (tree) => tree.get(Buffer.from("k")).length);
  expect(read(2 ** 24)).toBe(2 ** 24);
  expect(() => read(2 ** 24 + 1)).toThrow("a value is over 16 MiB");
});

test("of Eagle's replication plugins one is imported, and a server goes before a client", () => {
  const properties = { url: "jdbc:mysql://db/dns", rmiPassword: "ours", serverAddress: "127.0.0.1" };
  const plugins = ["Client", "Server"].map((kind) => part("Plugin", kind, `Replication${kind}Plugin`, properties));
  const { notes } = convertFile(join(scratchDirectory({ "config.xml": eagleXml("", ...plugins) }), "config.xml"));
  expect(notes.filter((note) => note.includes("one replication plugin"))).toEqual([expect.stringContaining("Client")]);
});

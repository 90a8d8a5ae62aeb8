// Knot's journal, as versions since 2.9 write it. Under a zone's name and four zero bytes it has named numbers, and
// each change in chunks under its first serial. A change is the old SOA, what went, the new SOA, and what came.

import { concatBytes } from "../../../../../engine/bytes.ts";
import type { Changeset } from "../../../../../engine/image/diff.ts";
import type { Name } from "../../../../../engine/name.ts";
import { InputError } from "../../../../../engine/problem.ts";
import { Type } from "../../../../../engine/protocol.ts";
import type { ResourceRecord } from "../../../../../engine/record.ts";
import { readLmdb, type Tree } from "./lmdb.ts";
import { storedRecords } from "./records.ts";

const CHUNK_HEADER = 32;
const SEPARATOR = new Uint8Array(4);

/** Undefined if there is no journal, or it has nothing on the zone. */
export function readKnotJournal<Result>(
  path: string,
  zone: Name,
  read: (history: History) => Result,
): Result | undefined {
  return readLmdb(path, undefined, (tree) => {
    const version = tree.get(concatBytes([SEPARATOR, Buffer.from("version\0")]))?.toString("latin1");
    if (tree.withPrefix(Uint8Array.of()).next().done) return undefined;
    if (!version?.startsWith("2.")) {
      throw new InputError({
        cause: `Knot's journal ${path} has a format that this release cannot read`,
        fix: "flush it with `knotc -f zone-flush`, stop knotd, and move the file away",
      });
    }
    const prefix = concatBytes([zone, SEPARATOR]);
    const number = (name: string): number | undefined =>
      tree.get(concatBytes([prefix, Buffer.from(`${name}\0`)]))?.readUInt32BE();
    const last = number("last_serial_to");
    if (last === undefined) return undefined;
    return read(new History(tree, prefix, number("first_serial") ?? last, number("flushed_upto") ?? last, last));
  });
}

export class History {
  readonly firstSerial: number;
  /** The serial that Knot last wrote to the zone file. */
  readonly flushedSerial: number;
  readonly lastSerial: number;
  readonly #tree: Tree;
  readonly #prefix: Uint8Array;

  constructor(tree: Tree, prefix: Uint8Array, first: number, flushed: number, last: number) {
    this.#tree = tree;
    this.#prefix = prefix;
    this.firstSerial = first;
    this.flushedSerial = flushed;
    this.lastSerial = last;
  }

  /** The whole zone that `journal-content: all` starts from. */
  base(): ResourceRecord[] {
    return this.#chunks(Buffer.from("bootstrap\0")).flatMap(recordsOf);
  }

  /** Undefined unless they lead all the way from `serial` to the last. */
  changesSince(serial: number): Changeset[] | undefined {
    const changes = new Map<number, Changeset>();
    for (let from = serial; from !== this.lastSerial; ) {
      const key = Buffer.alloc(4);
      key.writeUInt32BE(from);
      const chunks = this.#chunks(key);
      if (chunks.length === 0 || changes.has(from)) return undefined;
      const records = chunks.flatMap(recordsOf);
      const newSoa = records.findLastIndex(({ type }) => type === Type.SOA);
      changes.set(from, { removed: records.slice(0, newSoa), added: records.slice(newSoa) });
      from = chunks[0].readUInt32BE();
    }
    return [...changes.values()];
  }

  #chunks(name: Uint8Array): Buffer[] {
    const prefix = concatBytes([this.#prefix, name]);
    // A serial may spell the start of a number's name, but only a chunk's key ends in a small index.
    const isChunk = (key: Buffer): boolean => key.length === prefix.length + 4 && key[prefix.length] === 0;
    return [...this.#tree.withPrefix(prefix)].filter(({ key }) => isChunk(key)).map(({ value }) => value);
  }
}

function recordsOf(chunk: Buffer): ResourceRecord[] {
  return storedRecords(chunk.subarray(CHUNK_HEADER));
}

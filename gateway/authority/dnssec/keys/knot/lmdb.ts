// Reads an LMDB file as 64-bit little-endian systems write it. It takes no lock and writes nothing.
//
//   page   u64 number, u16 unused, u16 flags, u16 end of the offsets, u16 unused, u16 offset of each node
//   meta   page header, u32 magic, u32 version, 16 unused, tree of free pages, main tree, u64 unused, u64 transaction
//   tree   u32 page size (in the first tree of a meta page), 36 unused, u64 root page
//   node   u32 size of the value, u16 flags, u16 size of the key, key, value; in a branch, the first six are the child

import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { compareBytes, equalBytes } from "../../../../../engine/bytes.ts";
import { InputError } from "../../../../../engine/problem.ts";
import { errorCode, systemProblem } from "../../../../platform/system-error.ts";

const MAGIC = 0xbeefc0de;
const VERSION = 1;
const PAGE_HEADER = 16;
const NODE_HEADER = 8;
const TREE_BYTES = 48;
const ROOT_AT = 40;
const Meta = { MAGIC: 16, VERSION: 20, PAGE_SIZE: 40, MAIN_TREE: 88, TRANSACTION: 144, END: 152 } as const;
const PageKind = { BRANCH: 1, LEAF: 2 } as const;
const VALUE_ON_OWN_PAGES = 1;
const NO_PAGE = 2n ** 64n - 1n;
const MAX_DEPTH = 32;
/** Knot's largest values are journal chunks of some tens of kilobytes. */
const MAX_VALUE_BYTES = 16 * 1024 * 1024;

export interface Entry {
  readonly key: Buffer;
  readonly value: Buffer;
}

/** Calls `read` with a tree of the file: the one named, or else the main one. Undefined if there is no such thing. */
export function readLmdb<Result>(
  path: string,
  name: string | undefined,
  read: (tree: Tree) => Result,
): Result | undefined {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, "r");
    const file = new PagedFile(path, descriptor);
    const main = new Tree(file, file.mainTree);
    if (name === undefined) return read(main);
    const named = main.get(Buffer.from(name));
    return named && read(new Tree(file, named));
  } catch (error) {
    if (errorCode(error) === "ENOENT" || errorCode(error) === "ENOTDIR") return undefined;
    // A Buffer checks the bounds of every read, here and in those who take the values apart.
    if (error instanceof RangeError) throw damaged(path, "a record is cut short");
    throw errorCode(error) ? systemProblem(`cannot read Knot's database ${path}`, error) : error;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** Like `subarray`, but past the end is a RangeError. */
export function bytesAt(bytes: Buffer, start: number, length: number): Buffer {
  if (start + length > bytes.length) throw new RangeError("past the end");
  return bytes.subarray(start, start + length);
}

function damaged(path: string, why: string): InputError {
  return new InputError({
    cause: `cannot read Knot's database ${path}: ${why}`,
    fix: "stop knotd if it is running, or put back a good copy of the file",
  });
}

class PagedFile {
  readonly path: string;
  readonly pageSize: number;
  readonly mainTree: Buffer;
  readonly #descriptor: number;
  readonly #size: number;

  constructor(path: string, descriptor: number) {
    this.path = path;
    this.#descriptor = descriptor;
    this.#size = fstatSync(descriptor).size;
    const first = this.#meta(0);
    this.pageSize = first.readUInt32LE(Meta.PAGE_SIZE);
    if (this.pageSize < 512 || this.pageSize > 65536) throw damaged(path, "its page size is not possible");
    const second = this.#meta(this.pageSize);
    const transaction = (meta: Buffer): bigint => meta.readBigUInt64LE(Meta.TRANSACTION);
    this.mainTree = bytesAt(transaction(second) > transaction(first) ? second : first, Meta.MAIN_TREE, TREE_BYTES);
  }

  read(position: number, length: number): Buffer {
    if (position + length > this.#size) throw damaged(this.path, "it points past its own end");
    const bytes = Buffer.alloc(length);
    readSync(this.#descriptor, bytes, 0, length, position);
    return bytes;
  }

  #meta(position: number): Buffer {
    const meta = this.read(position, Meta.END);
    if (meta.readUInt32LE(Meta.MAGIC) === MAGIC && meta.readUInt32LE(Meta.VERSION) === VERSION) return meta;
    throw damaged(this.path, "it is not an LMDB file from a 64-bit little-endian system");
  }
}

export class Tree {
  readonly #file: PagedFile;
  readonly #root: bigint;

  constructor(file: PagedFile, description: Buffer) {
    this.#file = file;
    this.#root = description.readBigUInt64LE(ROOT_AT);
  }

  get(key: Uint8Array): Buffer | undefined {
    const first = this.withPrefix(key).next().value;
    return first && equalBytes(first.key, key) ? first.value : undefined;
  }

  /** In the order of their keys. */
  *withPrefix(prefix: Uint8Array): Generator<Entry, undefined> {
    if (this.#root !== NO_PAGE) yield* this.#walk(Number(this.#root), prefix, new Set(), 0);
  }

  *#walk(number: number, prefix: Uint8Array, seen: Set<number>, depth: number): Generator<Entry> {
    const { path, pageSize } = this.#file;
    if (seen.has(number) || depth > MAX_DEPTH) throw damaged(path, "its pages do not form a tree");
    seen.add(number);
    const page = this.#file.read(number * pageSize, pageSize);
    const kind = page.readUInt16LE(10) & (PageKind.BRANCH | PageKind.LEAF);
    if (kind === 0 || Number(page.readBigUInt64LE(0)) !== number) throw damaged(path, `page ${number} is damaged`);
    const count = (page.readUInt16LE(12) - PAGE_HEADER) >> 1;
    const nodeAt = (index: number): Buffer => page.subarray(page.readUInt16LE(PAGE_HEADER + 2 * index));
    const order = (index: number): number => compareBytes(keyOf(nodeAt(index)).subarray(0, prefix.length), prefix);
    for (let i = 0; i < count; i++) {
      if (kind === PageKind.LEAF) {
        if (order(i) === 0) yield { key: keyOf(nodeAt(i)), value: this.#valueOf(nodeAt(i)) };
      } else if ((i === 0 || order(i) <= 0) && (i + 1 === count || order(i + 1) >= 0)) {
        yield* this.#walk(nodeAt(i).readUIntLE(0, 6), prefix, seen, depth + 1);
      }
    }
  }

  #valueOf(node: Buffer): Buffer {
    const length = node.readUInt32LE(0);
    const start = NODE_HEADER + node.readUInt16LE(6);
    if ((node.readUInt16LE(4) & VALUE_ON_OWN_PAGES) === 0) return bytesAt(node, start, length);
    if (length > MAX_VALUE_BYTES) throw damaged(this.#file.path, "a value is over 16 MiB");
    return this.#file.read(Number(node.readBigUInt64LE(start)) * this.#file.pageSize + PAGE_HEADER, length);
  }
}

function keyOf(node: Buffer): Buffer {
  return bytesAt(node, NODE_HEADER, node.readUInt16LE(6));
}

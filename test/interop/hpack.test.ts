// Our HPACK against that of Debian's libnghttp2.
import * as fc from "fast-check";
import koffi from "koffi";
import { expect, test } from "vitest";
import {
  CompressionError,
  EMPTY_TABLE,
  FieldDecoder,
  writeField,
} from "../../gateway/server/listen/secure/http2/hpack.ts";
import { STATIC_TABLE } from "../../gateway/server/listen/secure/http2/tables.ts";

const library = koffi.load("libnghttp2.so.14");
koffi.struct("nv", { name: "void *", value: "void *", namelen: "size_t", valuelen: "size_t", flags: "uint8_t" });
const hd = (name: string, parameters: string, result = "long") =>
  library.func(`${result} nghttp2_hd_${name}(${parameters})`);
const nghttp2 = {
  newEncoder: hd("deflate_new", "_Out_ void **, size_t", "int"),
  resize: hd("deflate_change_table_size", "void *, size_t", "int"),
  encode: hd("deflate_hd", "void *, void *, size_t, nv *, size_t"),
  freeEncoder: hd("deflate_del", "void *", "void"),
  newDecoder: hd("inflate_new", "_Out_ void **", "int"),
  decode: hd("inflate_hd2", "void *, _Out_ nv *, _Out_ int *, void *, size_t, int"),
  endBlock: hd("inflate_end_headers", "void *", "int"),
  freeDecoder: hd("inflate_del", "void *", "void"),
};
const [FINAL, EMIT] = [1, 2];
const REFUSED = "refused";

function theirBlocks(requests): Buffer[] {
  const encoder = [null];
  nghttp2.newEncoder(encoder, 4096);
  const blocks = requests.map(({ fields, tableSizes }) => {
    for (const size of tableSizes) nghttp2.resize(encoder[0], size);
    const list = fields.map(([name, value, isSecret]) => ({
      name: Buffer.from(name, "latin1"),
      value: Buffer.from(value, "latin1"),
      namelen: name.length,
      valuelen: value.length,
      flags: Number(isSecret),
    }));
    const block = Buffer.alloc(65_536);
    return block.subarray(0, nghttp2.encode(encoder[0], block, block.length, list, list.length));
  });
  nghttp2.freeEncoder(encoder[0]);
  return blocks;
}

/** The fields of each block, up to the first that is refused. */
function theirFields(blocks: Uint8Array[]) {
  const decoder = [null];
  nghttp2.newDecoder(decoder);
  const text = (at, length) => (length ? Buffer.from(koffi.decode(at, "uint8_t", length)).toString("latin1") : "");
  try {
    return decodeEach(blocks, (block) => {
      const fields = [];
      for (let rest = block, state = [0]; !(state[0] & FINAL); ) {
        const field = {} as Record<string, number>;
        const used = nghttp2.decode(decoder[0], field, state, rest, rest.length, 1);
        if (used < 0) return REFUSED;
        if (state[0] & EMIT) fields.push([text(field.name, field.namelen), text(field.value, field.valuelen)]);
        rest = rest.subarray(used);
      }
      nghttp2.endBlock(decoder[0]);
      return fields;
    });
  } finally {
    nghttp2.freeDecoder(decoder[0]);
  }
}

function ourFields(blocks: Uint8Array[]) {
  const decoder = new FieldDecoder();
  return decodeEach(blocks, (block) => {
    const fields = [];
    try {
      decoder.decode(block, { take: (...field) => fields.push(field) });
    } catch (error) {
      if (error instanceof CompressionError) return REFUSED;
      throw error;
    }
    return fields;
  });
}

function decodeEach(blocks: Uint8Array[], decode: (block: Uint8Array) => string[][] | typeof REFUSED) {
  const results = [];
  for (const block of blocks) if (results.at(-1) !== REFUSED) results.push(decode(block));
  return results;
}

const bytes = fc.uint8Array({ maxLength: 20 }).map((list) => Buffer.from(list).toString("latin1"));
// A filling makes Huffman's code the shorter, and a long one turns the table over.
const text = fc
  .tuple(bytes, fc.constantFrom(0, 0, 60, 127, 900, 4060))
  .map(([some, filling]) => some + "0".repeat(filling));
const field = fc.oneof(
  fc.constantFrom(...STATIC_TABLE),
  fc.tuple(fc.oneof(fc.constantFrom(...STATIC_TABLE.map(([name]) => name)), text), text),
);
/** They draw on a few fields, so that some come from the table. */
const requests = fc.array(field, { minLength: 1, maxLength: 8 }).chain((pool) => {
  const fields = fc.array(
    fc.tuple(fc.constantFrom(...pool), fc.nat(9)).map(([pair, n]) => [...pair, n === 0]),
    { maxLength: 6 },
  );
  const tableSizes = fc.oneof({ arbitrary: fc.constant([]), weight: 3 }, fc.array(fc.nat(4096), { maxLength: 2 }));
  return fc.array(fc.record({ fields, tableSizes }), { minLength: 1 });
});
const plain = (list) => list.map(({ fields }) => fields.map(([name, value]) => [name, value]));
const RUNS = { seed: 1, numRuns: 1000 };

test("we read what nghttp2 writes, as its table fills, empties and changes size", async () => {
  await fc.assert(
    fc.property(requests, (list) => void expect(ourFields(theirBlocks(list))).toEqual(plain(list))),
    RUNS,
  );
});

test("nghttp2 reads what we write", async () => {
  const ourBlock = ({ fields, tableSizes }) => {
    const block = new Uint8Array(65_536).fill(EMPTY_TABLE, 0, 1);
    return block.subarray(
      0,
      fields.reduce((end, [name, value]) => writeField(block, end, name, value), Math.min(tableSizes.length, 1)),
    );
  };
  await fc.assert(
    fc.property(requests, (list) => void expect(theirFields(list.map(ourBlock))).toEqual(plain(list))),
    RUNS,
  );
});

test("a changed block is read alike or refused by both", async () => {
  const changes = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(8), fc.nat()), fc.nat(255)), {
    minLength: 1,
    maxLength: 2,
  });
  let refusals = 0;
  const agree = (list, changed) => {
    const blocks = theirBlocks(list);
    for (const [which, at, byte] of changed) {
      const block = blocks[which % blocks.length];
      if (block.length > 0) block[at % block.length] = byte;
    }
    const theirs = theirFields(blocks);
    if (theirs.at(-1) === REFUSED) refusals++;
    expect(ourFields(blocks)).toEqual(theirs);
  };
  await fc.assert(fc.property(requests, changes, agree), RUNS);
  expect(refusals / RUNS.numRuns).toBeCloseTo(0.5, 0);
});

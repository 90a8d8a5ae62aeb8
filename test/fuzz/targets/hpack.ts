// A block of header fields, to a connection that has read others.
import assert from "node:assert/strict";
import {
  CompressionError,
  FieldDecoder,
  MAX_BLOCK_BYTES,
  writeField,
} from "../../../gateway/server/listen/secure/http2/hpack.ts";
import { field, hex } from "../../server/listen/http2-frames.ts";
import { mutateBytes } from "../mutate/bytes.ts";
import { refused } from "../target.ts";

/** RFC 7541 C.3.1 and C.4. */
const EARLIER = hex("8286 8441 0f77 7777 2e65 7861 6d70 6c65 2e63 6f6d");
const BLOCKS = [
  "8286 8441 8cf1 e3c2 e5f2 3a6b a0ab 90f4 ff",
  "8286 84be 5886 a8eb 1064 9cbf",
  "8287 85be 4088 25a8 49e9 5ba9 7d7f 8925 a849 e95b b8e8 b4bf bebf",
  `20 3fe11f ${field("name", "value")} 1f08 01 61`,
  `3f21 41 7f8101 ${"61".repeat(256)} 41 01 62 be`,
];
/** As many as a request may have, and more. */
const WRITTEN_BYTES = 32 * 1024;
const written = new Uint8Array(WRITTEN_BYTES + 2 * MAX_BLOCK_BYTES);

function fieldsOf(decoder: FieldDecoder, block: Uint8Array): [string, string][] {
  const fields = [];
  decoder.decode(block, { take: (...pair) => fields.push(pair) });
  return fields;
}

function run(input: Uint8Array): string {
  const decoder = new FieldDecoder();
  fieldsOf(decoder, EARLIER);
  let fields: [string, string][];
  try {
    fields = fieldsOf(decoder, input.subarray(0, MAX_BLOCK_BYTES));
  } catch (error) {
    if (error instanceof CompressionError) return refused(error.message);
    throw error;
  }
  let [end, count] = [0, 0];
  for (; count < fields.length && end + fields[count].join("").length < WRITTEN_BYTES; count++)
    end = writeField(written, end, ...fields[count]);
  assert.deepEqual(
    fieldsOf(decoder, written.subarray(0, end)),
    fields.slice(0, count),
    "the fields read back otherwise",
  );
  return `${32 - Math.clz32(fields.length)} bits of fields, ${32 - Math.clz32(end)} bits of bytes, from ${input[0] >> 4}`;
}

export const prepare = () => ({ seeds: BLOCKS.map(hex), mutate: mutateBytes, run });

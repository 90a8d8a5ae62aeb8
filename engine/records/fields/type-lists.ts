// Fields that name record types. They are handed the names, because the table that declares those is built from fields.

import { readU16 } from "../../bytes.ts";
import { type Field, fixedSize, malformed } from "../field.ts";
import type { Tokens } from "../tokens.ts";
import type { TypeNames } from "../type-names.ts";

const WINDOW_BYTES = 32;

function takeType(tokens: Tokens, names: TypeNames): number {
  tokens.take();
  return names.codeOf(tokens);
}

export function typeCode(names: TypeNames): Field {
  return fixedSize(2, {
    parse: (tokens, out) => out.u16(takeType(tokens, names)),
    format: (rdata, start) => names.nameOf(readU16(rdata, start)),
  });
}

/** The types in a well-formed bitmap that runs from `start` to the end, in ascending order. */
export function typesInBitmap(rdata: Uint8Array, start: number): number[] {
  const types: number[] = [];
  for (let at = start; at < rdata.length; at += 2 + rdata[at + 1]) {
    for (let bit = 0; bit < 8 * rdata[at + 1]; bit++) {
      if (rdata[at + 2 + (bit >> 3)] & (0x80 >> (bit & 7))) types.push((rdata[at] << 8) | bit);
    }
  }
  return types;
}

/** RFC 4034 §4.1.2: windows of 256 types, each cut off after its last set bit. */
export function typeBitmap(names: TypeNames): Field {
  const types: number[] = [];
  return {
    parse(tokens, out) {
      let count = 0;
      let ascending = true;
      for (; tokens.more; count++) {
        types[count] = takeType(tokens, names);
        if (count > 0 && types[count] < types[count - 1]) ascending = false;
      }
      const sorted = ascending ? types : types.slice(0, count).sort((a, b) => a - b);
      let windowAt = -1;
      for (let i = 0; i < count; i++) {
        const type = sorted[i];
        if (windowAt < 0 || out.bytes[windowAt] !== type >> 8) {
          windowAt = out.length;
          out.u16(type & 0xff00);
        }
        const length = ((type & 0xff) >> 3) + 1;
        while (out.length < windowAt + 2 + length) out.u8(0);
        out.bytes[windowAt + 1] = length;
        out.bytes[out.length - 1] |= 0x80 >> (type & 7);
      }
    },
    measure(rdata, start) {
      let at = start;
      for (let previous = -1; at < rdata.length; at += 2 + (rdata[at + 1] ?? 0)) {
        const length = rdata[at + 1];
        if (rdata[at] <= previous) throw malformed("has its windows out of order");
        if (length === 0 || length > WINDOW_BYTES || rdata[at + 1 + length] === 0) {
          throw malformed("has a window of the wrong length");
        }
        previous = rdata[at];
      }
      return at;
    },
    format: (rdata, start) =>
      typesInBitmap(rdata, start)
        .map((type) => names.nameOf(type))
        .join(" "),
  };
}

import { type Field, measureCounted } from "../field.ts";
import type { RdataBuffer } from "../rdata-buffer.ts";
import { BACKSLASH, CR, LF, type Tokens } from "../tokens.ts";
import { decimalAt, isDigit } from "./numbers.ts";

const MAX_STRING_LENGTH = 255;

/** Appends the token last taken, from `start` on, with its escapes resolved (RFC 1035 §5.1). */
export function writeUnescaped(tokens: Tokens, out: RdataBuffer, start = tokens.start): void {
  const { bytes, end } = tokens;
  const wire = out.reserve(end - start);
  let to = out.length;
  let seenBits = 0;
  for (let at = start; at < end; at++) {
    let byte = bytes[at];
    seenBits |= byte;
    if (byte === BACKSLASH) {
      const length = isDigit(bytes[at + 1]) ? 3 : 1;
      byte = length === 3 ? decimalAt(bytes, at + 1, at + 4) : bytes[at + 1];
      at += length;
      if (at >= end || byte < 0 || byte > 255) {
        throw tokens.refuse("has a bad escape", "write \\000 to \\255, or \\ and one character");
      }
    } else if (byte === CR) {
      // A string that spans lines is the same whichever line ending the file was saved with.
      if (bytes[at + 1] === LF) continue;
      byte = LF;
    }
    wire[to++] = byte;
  }
  out.length = to;
  if (seenBits > 0x7f) warnOfEditorDamage(tokens);
}

function warnOfEditorDamage(tokens: Tokens): void {
  const text = tokens.text();
  if (text.includes("\ufffd")) {
    tokens.warn(`${tokens.shown()} is not UTF-8, and its bytes are served as they are`, "save the file as UTF-8");
  } else if (!tokens.quoted && text.startsWith("\u201c")) {
    tokens.warn(`${tokens.shown()} begins with a curly quote, which is served as text`, 'quote strings with "');
  }
}

const STRING_TEXT = Array.from({ length: 256 }, (_, byte) => {
  if (byte < 32 || byte > 126) return `\\${String(byte).padStart(3, "0")}`;
  return String.fromCharCode(byte).replace(/["\\]/, "\\$&");
});

export function quote(bytes: Uint8Array, start = 0, end = bytes.length): string {
  let text = '"';
  for (let at = start; at < end; at++) text += STRING_TEXT[bytes[at]];
  return `${text}"`;
}

/** Appends a length byte and the next token. Returns the token's length, which the byte may be too small for. */
function writeCounted(tokens: Tokens, out: RdataBuffer): number {
  tokens.take();
  const lengthAt = out.length;
  out.u8(0);
  writeUnescaped(tokens, out);
  const length = out.length - lengthAt - 1;
  out.bytes[lengthAt] = length;
  return length;
}

/** RFC 1035 §3.3: a <character-string>. */
export const string: Field = {
  parse(tokens, out) {
    if (writeCounted(tokens, out) > MAX_STRING_LENGTH) throw tokens.refuse("is over 255 bytes", "shorten it");
  },
  measure: measureCounted,
  format: (rdata, start, end) => quote(rdata, start + 1, end),
};

/** One or more strings. A longer one is split, since SPF and DKIM join them again (RFC 7208 §3.3, RFC 6376 §3.6.2.2). */
export const strings: Field = {
  parse(tokens, out) {
    do {
      const length = writeCounted(tokens, out);
      if (length <= MAX_STRING_LENGTH) continue;
      const whole = out.cut(out.length - length - 1).subarray(1);
      for (let at = 0; at < length; at += MAX_STRING_LENGTH) {
        const part = whole.subarray(at, at + MAX_STRING_LENGTH);
        out.u8(part.length);
        out.append(part);
      }
      tokens.warn(`a string of ${length} bytes was split`, "write it as several strings of at most 255 bytes");
    } while (tokens.more);
  },
  measure(rdata, start) {
    let at = measureCounted(rdata, start);
    while (at < rdata.length) at = measureCounted(rdata, at);
    return at;
  },
  format(rdata, start, end) {
    const parts: string[] = [];
    for (let at = start; at < end; at += rdata[at] + 1) parts.push(quote(rdata, at + 1, at + 1 + rdata[at]));
    return parts.join(" ");
  },
};

/** The rest of the RDATA as one string with no length byte. */
export const longString: Field = {
  parse(tokens, out) {
    tokens.take();
    writeUnescaped(tokens, out);
  },
  measure: (rdata) => rdata.length,
  format: quote,
};

/** RFC 8659 §4.1.1: a string that is printed bare. */
export const tag: Field = {
  ...string,
  format: (rdata, start, end) => quote(rdata, start + 1, end).replace(/^"([a-z0-9]+)"$/i, "$1"),
};

const UTF8_MARK = [0xef, 0xbb, 0xbf];
/** DOS tools end a text file with it. */
const CONTROL_Z = 0x1a;
/** Enough to see the zero bytes of UTF-16 even behind a first comment in another script. */
const SAMPLE_LENGTH = 512;

/** The file as UTF-8 with no byte-order mark. Any single-byte encoding passes through, as it does in other servers. */
export function toUtf8(file: Uint8Array): Uint8Array {
  const utf16 = detectUtf16(file);
  const bytes = utf16 ? new TextEncoder().encode(new TextDecoder(utf16).decode(file)) : file;
  const start = UTF8_MARK.every((byte, i) => bytes[i] === byte) ? UTF8_MARK.length : 0;
  const end = bytes.at(-1) === CONTROL_Z ? bytes.length - 1 : bytes.length;
  // Always a plain Uint8Array, never a subclass, so that the scanning loops see one shape.
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start);
}

export function decodeText(file: Uint8Array): string {
  return new TextDecoder().decode(toUtf8(file));
}

function detectUtf16(file: Uint8Array): "utf-16le" | "utf-16be" | undefined {
  if (file[0] === 0xff && file[1] === 0xfe) return "utf-16le";
  if (file[0] === 0xfe && file[1] === 0xff) return "utf-16be";
  // With no mark, ASCII in UTF-16 shows as a zero in every other byte.
  const sample = file.subarray(0, SAMPLE_LENGTH);
  const zeros = [0, 0];
  for (let i = 0; i < sample.length; i++) if (sample[i] === 0) zeros[i % 2]++;
  if (Math.max(...zeros) <= sample.length / 8) return undefined;
  return zeros[1] > zeros[0] ? "utf-16le" : "utf-16be";
}

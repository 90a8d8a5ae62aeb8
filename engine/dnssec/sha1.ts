// SHA-1 (RFC 3174) for NSEC3. The web's digest is asynchronous, and for inputs this short a call into a native
// library costs more than the hashing.

export const SHA1_BYTES = 20;
/** Padding needs this much room after the message. */
export const SHA1_SLACK = 72;

const words = new Int32Array(80);

/** Replaces the first `length` bytes of `data` with their digest. */
export function sha1InPlace(data: DataView, length: number): void {
  const end = (length + SHA1_SLACK) & ~63;
  data.setUint8(length, 0x80);
  let at = length + 1;
  for (; at & 3; at++) data.setUint8(at, 0);
  for (; at < end - 4; at += 4) data.setInt32(at, 0);
  data.setInt32(at, 8 * length);

  let h0 = 0x67452301;
  let h1 = 0xefcdab89 | 0;
  let h2 = 0x98badcfe | 0;
  let h3 = 0x10325476;
  let h4 = 0xc3d2e1f0 | 0;
  for (let block = 0; block < end; block += 64) {
    for (let i = 0; i < 16; i++) words[i] = data.getInt32(block + 4 * i);
    for (let i = 16; i < 80; i++) {
      const word = words[i - 3] ^ words[i - 8] ^ words[i - 14] ^ words[i - 16];
      words[i] = (word << 1) | (word >>> 31);
    }
    let a = h0;
    let b = h1;
    let c = h2;
    let d = h3;
    let e = h4;
    for (let i = 0; i < 80; i++) {
      let mixed: number;
      if (i < 20) mixed = ((d ^ (b & (c ^ d))) + 0x5a827999) | 0;
      else if (i < 40) mixed = ((b ^ c ^ d) + 0x6ed9eba1) | 0;
      else if (i < 60) mixed = (((b & c) | (d & (b | c))) - 0x70e44324) | 0;
      else mixed = ((b ^ c ^ d) - 0x359d3e2a) | 0;
      const next = (((a << 5) | (a >>> 27)) + mixed + e + words[i]) | 0;
      e = d;
      d = c;
      c = (b << 30) | (b >>> 2);
      b = a;
      a = next;
    }
    h0 = (h0 + a) | 0;
    h1 = (h1 + b) | 0;
    h2 = (h2 + c) | 0;
    h3 = (h3 + d) | 0;
    h4 = (h4 + e) | 0;
  }
  data.setInt32(0, h0);
  data.setInt32(4, h1);
  data.setInt32(8, h2);
  data.setInt32(12, h3);
  data.setInt32(16, h4);
}

/** The four 64-bit words of the state, each as its low half and then its high half. */
const state = new Int32Array(8);
const INITIAL = [0x70736575, 0x736f6d65, 0x6e646f6d, 0x646f7261, 0x6e657261, 0x6c796765, 0x79746573, 0x74656462];

/** SipHash-2-4 of the first `length` bytes of `input`, under the 16 bytes of `key` at `keyAt`, into `out` at `outAt`. */
export function sipHash(
  key: Uint8Array,
  keyAt: number,
  input: Uint8Array,
  length: number,
  out: Uint8Array,
  outAt: number,
): void {
  for (let i = 0; i < 8; i++) state[i] = INITIAL[i] ^ littleEndian(key, keyAt + 4 * (i & 3), keyAt + 16);
  for (let at = 0; at <= length; at += 8) {
    const low = littleEndian(input, at, length);
    const high = littleEndian(input, at + 4, length) | (at + 8 > length ? length << 24 : 0);
    state[6] ^= low;
    state[7] ^= high;
    rounds(2);
    state[0] ^= low;
    state[1] ^= high;
  }
  state[4] ^= 0xff;
  rounds(4);
  for (let i = 0; i < 8; i++) {
    const half = i >> 2;
    out[outAt + i] = (state[half] ^ state[half + 2] ^ state[half + 4] ^ state[half + 6]) >>> (8 * (i & 3));
  }
}

/** Bytes from `end` on count as 0. */
function littleEndian(bytes: Uint8Array, at: number, end: number): number {
  let word = 0;
  for (let i = 0; i < 4 && at + i < end; i++) word |= bytes[at + i] << (8 * i);
  return word;
}

function rounds(count: number): void {
  for (let i = 0; i < count; i++) {
    mix(0, 2, 13);
    swapHalves(0);
    mix(4, 6, 16);
    mix(0, 6, 21);
    mix(4, 2, 17);
    swapHalves(4);
  }
}

/** a += b, then b = (b rotated left) xor a. */
function mix(a: number, b: number, bits: number): void {
  const low = state[b];
  const high = state[b + 1];
  state[a] += low;
  state[a + 1] += high + (state[a] >>> 0 < low >>> 0 ? 1 : 0);
  state[b] = ((low << bits) | (high >>> (32 - bits))) ^ state[a];
  state[b + 1] = ((high << bits) | (low >>> (32 - bits))) ^ state[a + 1];
}

function swapHalves(word: number): void {
  const low = state[word];
  state[word] = state[word + 1];
  state[word + 1] = low;
}

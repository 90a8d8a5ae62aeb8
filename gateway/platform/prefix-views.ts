/** Most messages are shorter. */
const KEPT_LENGTHS = 1024;

/** The first bytes of one buffer, as views that are made once: a new one for each query costs a tenth of its answer. */
export class PrefixViews {
  readonly #bytes: Uint8Array;
  readonly #views = new Array<Uint8Array | undefined>(KEPT_LENGTHS).fill(undefined);

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  first(length: number): Uint8Array {
    if (length >= KEPT_LENGTHS) return this.#bytes.subarray(0, length);
    this.#views[length] ??= this.#bytes.subarray(0, length);
    return this.#views[length];
  }
}

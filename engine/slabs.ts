const ALIGNMENT = 8;

/**
 * Cuts small arrays out of larger buffers, since a buffer of one's own costs more to make and to free than a small
 * zone does to compile. Each array starts as zeros and is never handed out again. A slab lives while any piece does.
 */
export class Slabs<Memory extends ArrayBufferLike> {
  readonly #slabBytes: number;
  readonly #newBuffer: (size: number) => Memory;
  #slab: Memory | undefined = undefined;
  #used = 0;

  constructor(slabBytes: number, newBuffer: (size: number) => Memory) {
    this.#slabBytes = slabBytes;
    this.#newBuffer = newBuffer;
  }

  take(size: number): Uint8Array<Memory> {
    if (size > this.#slabBytes / 8) return new Uint8Array(this.#newBuffer(size));
    if (this.#slab === undefined || this.#used + size > this.#slabBytes) {
      this.#slab = this.#newBuffer(this.#slabBytes);
      this.#used = 0;
    }
    const piece = new Uint8Array(this.#slab, this.#used, size);
    this.#used += Math.ceil(size / ALIGNMENT) * ALIGNMENT;
    return piece;
  }
}

/** For working space. Copy out what is to be kept, or sent to another thread. */
export const scratchSpace = new Slabs(32 * 1024, (size) => new ArrayBuffer(size));

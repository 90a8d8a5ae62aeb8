import { viewOf } from "../bytes.ts";
import { InputError } from "../problem.ts";
import { Slabs } from "../slabs.ts";

/** Offsets stay below 2^31, so that they are small integers to the JavaScript engine. */
const MAX_BYTES = 2 ** 31 - 2 ** 16;
const HEADER_BYTES = 8;
const USED = 0;
const SETTLED = 1;
const GARBAGE_ALLOWANCE = 256 * 1024;

const sharedSlabs = new Slabs(128 * 1024, (size) => new SharedArrayBuffer(size));

/**
 * Append-only memory for pages. Bytes never change once written and an offset stays good for life, so any
 * number of zone versions and threads can read an arena while it is added to. Offset 0 means "none".
 */
export class Arena {
  bytes: Uint8Array;
  view: DataView;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
    this.view = viewOf(bytes);
  }

  static shared(capacity: number): Arena {
    return new Arena(new Uint8Array(new SharedArrayBuffer(Math.min(HEADER_BYTES + capacity, MAX_BYTES))));
  }

  /**
   * Like `shared`, but small arenas lie side by side in one buffer, which is freed only with the last of them. That
   * suits the first versions of zones, as there is no more to waste than they took. Later versions would each pin one.
   */
  static packed(capacity: number): Arena {
    return new Arena(sharedSlabs.take(Math.min(HEADER_BYTES + capacity, MAX_BYTES)));
  }

  /** The counters live in the buffer, where every thread that holds it sees them. */
  get #header(): Int32Array {
    return new Int32Array(this.bytes.buffer, this.bytes.byteOffset, 2);
  }

  get end(): number {
    return HEADER_BYTES + this.#header[USED];
  }

  /** May replace `bytes` and `view` with a larger copy. */
  allocate(size: number): number {
    for (;;) {
      const header = this.#header;
      const used = header[USED];
      const end = HEADER_BYTES + used + size;
      if (end > this.bytes.length) this.#grow(end);
      else if (Atomics.compareExchange(header, USED, used, used + size) === used) return HEADER_BYTES + used;
    }
  }

  add(bytes: Uint8Array): number {
    const at = this.allocate(bytes.length);
    this.bytes.set(bytes, at);
    return at;
  }

  #grow(needed: number): void {
    if (needed > MAX_BYTES) {
      throw new InputError({ cause: "the zone takes more than 2 GiB", fix: "delegate parts of it to other zones" });
    }
    const larger = Arena.shared(2 * needed);
    larger.bytes.set(this.bytes.subarray(0, this.end));
    this.bytes = larger.bytes;
    this.view = larger.view;
  }

  /** Notes that everything written so far is in use. */
  settle(): void {
    const header = this.#header;
    header[SETTLED] = header[USED];
  }

  /** True once the arena has doubled since it was settled, which makes copying the live pages out cheap on average. */
  get needsCompacting(): boolean {
    const header = this.#header;
    return header[USED] > Math.min(2 * header[SETTLED], (header[SETTLED] + MAX_BYTES) / 2) + GARBAGE_ALLOWANCE;
  }

  /** Finds a page that its parent has no link to. Only an arena that is filled on demand has such pages. */
  locate(_id: Uint8Array): number {
    throw new Error("the zone image has a page with no link to it");
  }
}

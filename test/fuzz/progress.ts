import { MAX_INPUT_BYTES } from "./corpus.ts";

const Field = { INPUTS: 0, ACCEPTED: 1, LENGTH: 2 } as const;
const HEAD_BYTES = 3 * Float64Array.BYTES_PER_ELEMENT;

/** What a thread is working on, in shared memory, where it can be read once the thread hangs or has died. */
export class Progress {
  readonly buffer: SharedArrayBuffer;
  readonly #fields: Float64Array;
  readonly #input: Uint8Array;

  constructor(buffer = new SharedArrayBuffer(HEAD_BYTES + MAX_INPUT_BYTES)) {
    this.buffer = buffer;
    this.#fields = new Float64Array(buffer, 0, 3);
    this.#input = new Uint8Array(buffer, HEAD_BYTES);
  }

  begin(input: Uint8Array): void {
    this.#input.set(input);
    this.#fields[Field.LENGTH] = input.length;
    this.#fields[Field.INPUTS]++;
  }

  accept(): void {
    this.#fields[Field.ACCEPTED]++;
  }

  get inputs(): number {
    return this.#fields[Field.INPUTS];
  }

  get accepted(): number {
    return this.#fields[Field.ACCEPTED];
  }

  get input(): Uint8Array {
    return this.#input.slice(0, this.#fields[Field.LENGTH]);
  }
}

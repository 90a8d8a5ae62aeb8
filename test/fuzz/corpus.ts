import { mutateBytes } from "./mutate/bytes.ts";
import type { Random } from "./mutate/random.ts";
import type { Target } from "./target.ts";

export const MAX_INPUT_BYTES = 128 * 1024;
const MAX_OUTCOMES = 20_000;
const MAX_KEPT_BYTES = 32 * 1024 * 1024;

/** The inputs to mutate: the seeds, and the first input to reach each outcome. */
export class Corpus {
  readonly #outcomes = new Set<string>();
  readonly #target: Target;
  readonly #random: Random;
  readonly #kept: Uint8Array[] = [];
  #keptBytes = 0;

  constructor(target: Target, random: Random) {
    this.#target = target;
    this.#random = random;
  }

  note(input: Uint8Array, outcome: string): void {
    if (this.#outcomes.has(outcome) || this.#outcomes.size === MAX_OUTCOMES) return;
    this.#outcomes.add(outcome);
    this.#keptBytes += input.length;
    if (this.#keptBytes > MAX_KEPT_BYTES) this.#kept[this.#random.below(this.#kept.length)] = input;
    else this.#kept.push(input);
  }

  next(): Uint8Array {
    const random = this.#random;
    let input = this.#pick();
    do {
      const mutate = random.oneIn(4) ? mutateBytes : this.#target.mutate;
      input = mutate(input, random, this.#pick()).subarray(0, MAX_INPUT_BYTES);
    } while (random.oneIn(2));
    return new Uint8Array(input);
  }

  /** Most kept inputs are refused early, so the seeds keep half of the turns. */
  #pick(): Uint8Array {
    return this.#random.pick(this.#kept.length > 0 && this.#random.oneIn(2) ? this.#kept : this.#target.seeds);
  }
}

/** Makes a new input from `input`, perhaps with a part of `other`, and changes neither. */
export type Mutator = (input: Uint8Array, random: Random, other: Uint8Array) => Uint8Array;

/** The same seed gives the same choices. */
export class Random {
  #state: number;

  constructor(seed: number) {
    this.#state = seed | 0;
  }

  below(limit: number): number {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    let mixed = Math.imul(this.#state ^ (this.#state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return Math.floor((((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32) * limit);
  }

  oneIn(count: number): boolean {
    return this.below(count) === 0;
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[this.below(items.length)];
  }

  /** From 1 to 2^bits, and mostly small. */
  size(bits: number): number {
    return 1 + this.below(2 ** this.below(bits + 1));
  }
}

/** Drops, repeats, moves or borrows an item, or has `change` alter one. */
export function mutateList<Item>(items: Item[], random: Random, others: Item[], change: (item: Item) => Item): Item[] {
  const at = random.below(items.length);
  const borrowed = others.length > 0 ? [random.pick(others)] : [];
  if (items.length === 0) return borrowed;
  const ways = [
    () => items.toSpliced(at, 1),
    () => items.toSpliced(at, 1).toSpliced(random.below(items.length), 0, items[at]),
    () => items.toSpliced(at + random.below(2), 0, ...borrowed),
    () =>
      items.toSpliced(at, 0, ...Array.from({ length: random.size(random.oneIn(8) ? 8 : 1) }, () => change(items[at]))),
  ];
  return random.oneIn(2) ? items.with(at, change(items[at])) : random.pick(ways)();
}

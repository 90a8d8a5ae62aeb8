export interface Linked<Item> {
  earlier: Item | undefined;
  later: Item | undefined;
}

/** For what comes and goes with each connection: unlike a Set, it hashes and allocates nothing, and finds its first at once. */
export class LinkedList<Item extends Linked<Item>> {
  first: Item | undefined;
  #last: Item | undefined;

  append(item: Item): void {
    item.earlier = this.#last;
    if (this.#last) this.#last.later = item;
    else this.first = item;
    this.#last = item;
  }

  /** It must be in this list. */
  remove(item: Item): void {
    const { earlier, later } = item;
    if (earlier) earlier.later = later;
    else this.first = later;
    if (later) later.earlier = earlier;
    else this.#last = earlier;
    item.earlier = item.later = undefined;
  }

  toArray(): Item[] {
    const items: Item[] = [];
    for (let item = this.first; item; item = item.later) items.push(item);
    return items;
  }
}

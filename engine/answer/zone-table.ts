import { equalBytes } from "../bytes.ts";
import { hashKey } from "../image/key.ts";
import { MAX_NAME_LENGTH, type Name, nameLengthAt } from "../name.ts";
import type { ServedZone, ZoneLookup } from "./snapshot.ts";

function hashOf(name: Uint8Array, start: number, end: number): number {
  // 30 bits make a key that a Map compares without boxing.
  return hashKey(name, start, end, 0) >>> 2;
}

/** Zones held in memory, by their lower-case origin. */
export class ZoneTable implements ZoneLookup {
  readonly #byHash = new Map<number, ServedZone[]>();
  /** How many origins have each length, so that most suffixes of a name need no hashing. */
  readonly #withLength = new Int32Array(MAX_NAME_LENGTH + 1);

  /** Returns the zone that it replaces. */
  set(zone: ServedZone): ServedZone | undefined {
    const { origin } = zone;
    const hash = hashOf(origin, 0, origin.length);
    const bucket = this.#byHash.get(hash) ?? [];
    const at = bucket.findIndex((other) => equalBytes(other.origin, origin));
    if (at >= 0) return bucket.splice(at, 1, zone)[0];
    this.#byHash.set(hash, bucket.concat(zone));
    this.#withLength[origin.length]++;
    return undefined;
  }

  delete(origin: Name): ServedZone | undefined {
    const hash = hashOf(origin, 0, origin.length);
    const bucket = this.#byHash.get(hash) ?? [];
    const rest = bucket.filter((zone) => !equalBytes(zone.origin, origin));
    this.#withLength[origin.length] -= bucket.length - rest.length;
    if (rest.length > 0) this.#byHash.set(hash, rest);
    else this.#byHash.delete(hash);
    return bucket.find((zone) => !rest.includes(zone));
  }

  closest(name: Uint8Array, start: number): ServedZone | undefined {
    const end = start + nameLengthAt(name, start);
    for (let at = start; at < end; at += name[at] + 1) {
      if (this.#withLength[end - at] === 0) continue;
      const bucket = this.#byHash.get(hashOf(name, at, end));
      for (let candidate = 0; bucket !== undefined && candidate < bucket.length; candidate++) {
        const { origin } = bucket[candidate];
        let same = 0;
        while (same < origin.length && origin[same] === name[at + same]) same++;
        if (same === origin.length) return bucket[candidate].isWithheld ? undefined : bucket[candidate];
      }
    }
    return undefined;
  }
}

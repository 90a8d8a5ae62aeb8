import { endsWithName, formatName, type Name } from "../name.ts";
import { InputError } from "../problem.ts";
import { isHashedSet } from "./node.ts";

/** Type, class, TTL and RDATA length: what a record takes on the wire beside its owner and RDATA. */
export const RECORD_OVERHEAD = 10;

/** Refuses a set that has no place in the zone's image. The owner is the first `length` bytes of `owner`. */
export function checkPlacement(owner: Uint8Array, length: number, setId: number, origin: Name): void {
  if (!endsWithName(owner, length, origin)) {
    throw new InputError({
      cause: `${formatName(owner)} is outside the zone ${formatName(origin)}`,
      fix: "move the record to the zone that it belongs to",
    });
  }
  // RFC 5155 §3: the owner is one hash label in front of the zone's name.
  if (isHashedSet(setId) && owner[0] + 1 + origin.length !== length) {
    throw new InputError({
      cause: `the NSEC3 owner ${formatName(owner)} is not directly below the apex`,
      fix: "remove the record and sign the zone again",
    });
  }
}

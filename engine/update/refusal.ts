import { formatName, isAtOrBelow, type Name } from "../name.ts";
import { Rcode } from "../protocol.ts";
import type { ResourceRecord } from "../record.ts";
import { typeName } from "../records/types.ts";

/** An UPDATE that is turned down as a whole. The message is for the log. */
export class UpdateRefused extends Error {
  readonly rcode: number;

  constructor(rcode: number, reason: string) {
    super(reason);
    this.rcode = rcode;
  }
}

export function describeSet({ owner, type }: Pick<ResourceRecord, "owner" | "type">): string {
  return `${formatName(owner)} ${typeName(type)}`;
}

/** RFC 2136 §3.2.5, §3.4.1.3. */
export function demandInZone(owner: Name, origin: Name): void {
  if (!isAtOrBelow(owner, origin)) throw new UpdateRefused(Rcode.NOTZONE, `${formatName(owner)} is outside the zone`);
}

import type { Gateway } from "../../../gateway.ts";
import type { ManagedZone } from "../../../zone/managed-zone.ts";
import type { RecordText } from "../../../zone/record-text.ts";
import { readRecords } from "../../operations/records.ts";
import type { Unit } from "../protocol.ts";
import { perZone, required, type Verbs } from "./verb.ts";

const hasTransaction = ({ control }: Gateway, zone: ManagedZone): boolean => control.transactions.isOpen(zone);

export const recordVerbs: Verbs = {
  "zone-read": perZone((_, zone, { owner, type }) => recordUnits(zone, readRecords(zone, { owner, type }))),
  "zone-begin": perZone(({ control }, zone) => control.transactions.begin(zone)),
  "zone-commit": perZone(({ control }, zone) => control.transactions.commit(zone), hasTransaction),
  "zone-abort": perZone(({ control }, zone) => control.transactions.abort(zone), hasTransaction),
  "zone-get": perZone(
    ({ control }, zone, { owner, type }) => recordUnits(zone, control.transactions.read(zone, { owner, type })),
    hasTransaction,
  ),
  "zone-diff": perZone(({ control }, zone) => {
    const { removed, added } = control.transactions.diff(zone);
    return [...recordUnits(zone, removed, "-"), ...recordUnits(zone, added, "+")];
  }, hasTransaction),
  "zone-set": perZone(({ control }, zone, request) => {
    const [owner, type, data] = (["owner", "type", "data"] as const).map((field) => required(request, field));
    const ttl = request.ttl === undefined ? undefined : Number(/^\d+$/.exec(request.ttl)?.[0]);
    control.transactions.set(zone, { owner, type, data, ttl });
  }, hasTransaction),
  "zone-unset": perZone(({ control }, zone, request) => {
    // Data without a type must not be taken for all that the name has.
    const type = request.data === undefined ? request.type : required(request, "type");
    control.transactions.unset(zone, { owner: required(request, "owner"), type, data: request.data });
  }, hasTransaction),
};

function* recordUnits({ name: zone }: ManagedZone, records: Iterable<RecordText>, flags?: string): Generator<Unit> {
  for (const { owner, ttl, type, data } of records)
    yield { kind: "data", flags, zone, owner, ttl: `${ttl}`, type, data };
}

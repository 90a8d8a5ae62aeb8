import type { ManagedZone } from "../../../zone/managed-zone.ts";
import type { RecordText } from "../../../zone/record-text.ts";
import { readRecords } from "../../operations/records.ts";
import type { RunningGateway } from "../../operations/running-gateway.ts";
import { setSerial } from "../../operations/serial.ts";
import type { Unit } from "../protocol.ts";
import { FILTERS } from "../protocol.ts";
import { perZone, required, type Verbs } from "./verb.ts";

const APEX_SOA = { owner: "@", type: "SOA" };
const hasTransaction = ({ transactions }: RunningGateway, zone: ManagedZone): boolean => transactions.isOpen(zone);

export const recordVerbs: Verbs = {
  "zone-read": perZone((_, zone, { owner, type }) => recordUnits(zone, readRecords(zone, { owner, type }))),
  "zone-begin": perZone(({ transactions }, zone, { filter }) =>
    transactions.begin(zone, { isBenevolent: filter?.includes(FILTERS.benevolent) }),
  ),
  "zone-serial-set": perZone(async ({ transactions }, zone, { data }) => {
    if (data !== undefined) await setSerial(transactions, zone, data);
    const [soa] = transactions.isOpen(zone) ? transactions.read(zone, APEX_SOA) : readRecords(zone, APEX_SOA);
    return [{ kind: "data", zone: zone.name, data: soa.data.split(" ")[2] } as const];
  }),
  "zone-commit": perZone(({ transactions }, zone) => transactions.commit(zone), hasTransaction),
  "zone-abort": perZone(({ transactions }, zone) => transactions.abort(zone), hasTransaction),
  "zone-get": perZone(
    ({ transactions }, zone, { owner, type }) => recordUnits(zone, transactions.read(zone, { owner, type })),
    hasTransaction,
  ),
  "zone-diff": perZone(({ transactions }, zone) => {
    const { removed, added } = transactions.diff(zone);
    return [...recordUnits(zone, removed, "-"), ...recordUnits(zone, added, "+")];
  }, hasTransaction),
  "zone-set": perZone(({ transactions }, zone, request) => {
    const [owner, type, data] = (["owner", "type", "data"] as const).map((field) => required(request, field));
    const ttl = request.ttl === undefined ? undefined : Number(/^\d+$/.exec(request.ttl)?.[0]);
    transactions.set(zone, { owner, type, data, ttl });
  }, hasTransaction),
  "zone-unset": perZone(({ transactions }, zone, request) => {
    // Data without a type must not be taken for all that the name has.
    const type = request.data === undefined ? request.type : required(request, "type");
    transactions.unset(zone, { owner: required(request, "owner"), type, data: request.data });
  }, hasTransaction),
};

function* recordUnits({ name: zone }: ManagedZone, records: Iterable<RecordText>, flags?: string): Generator<Unit> {
  for (const { owner, ttl, type, data } of records)
    yield { kind: "data", flags, zone, owner, ttl: `${ttl}`, type, data };
}

import type { ResourceRecord } from "../../../../engine/record.ts";
import { Refusal } from "../../../platform/refusal.ts";
import type { ManagedZone } from "../../../zone/managed-zone.ts";
import type { RecordText } from "../../../zone/record-text.ts";
import { recordText } from "../../../zone/record-text.ts";
import { changeOf } from "../../external/dumps.ts";
import { readRecords, selectRecords, viewOfZone } from "../../operations/records.ts";
import type { RunningGateway } from "../../operations/running-gateway.ts";
import { setSerial } from "../../operations/serial.ts";
import type { Unit } from "../protocol.ts";
import { FILTERS, marked } from "../protocol.ts";
import { perZone, required, type Verbs } from "./verb.ts";

const APEX_SOA = { owner: "@", type: "SOA" };
const hasTransaction = ({ transactions }: RunningGateway, zone: ManagedZone): boolean => transactions.isOpen(zone);

const awaitsVerdict = (gateway: RunningGateway, zone: ManagedZone): boolean =>
  hasTransaction(gateway, zone) || gateway.validation.pending(zone) !== undefined;

export const recordVerbs: Verbs = {
  "zone-read": perZone((_, zone, { owner, type }) => recordUnits(zone, readRecords(zone, { owner, type }))),
  "zone-begin": perZone(({ transactions, validation }, zone, { filter }) => {
    if (!validation.pending(zone))
      return transactions.begin(zone, { isBenevolent: filter?.includes(FILTERS.benevolent) });
    const cause = `a change of ${zone.name} is waiting for external validation`;
    throw new Refusal("open-transaction", { cause, fix: "end that with zone-commit or zone-abort" });
  }),
  "zone-serial-set": perZone(async ({ transactions }, zone, { data }) => {
    if (data !== undefined) await setSerial(transactions, zone, data);
    const [soa] = transactions.isOpen(zone) ? transactions.read(zone, APEX_SOA) : readRecords(zone, APEX_SOA);
    return [{ kind: "data", zone: zone.name, data: soa.data.split(" ")[2] } as const];
  }),
  "zone-commit": perZone(
    ({ transactions, validation }, zone) => (validation.pending(zone) ? validation : transactions).commit(zone),
    awaitsVerdict,
  ),
  "zone-abort": perZone(
    ({ transactions, validation }, zone) => (validation.pending(zone) ? validation : transactions).abort(zone),
    awaitsVerdict,
  ),
  "zone-get": perZone(({ transactions, validation }, zone, { owner, type }) => {
    const next = validation.pending(zone)?.next;
    const filter = { owner, type };
    return recordUnits(
      zone,
      next ? selectRecords(viewOfZone(next), zone.origin, filter) : transactions.read(zone, filter),
    );
  }, awaitsVerdict),

  "zone-diff": perZone(function* ({ transactions, validation }, zone) {
    const pending = validation.pending(zone);
    const change = pending && changeOf(pending.before, pending.next);
    const texts = (records: Iterable<ResourceRecord>): Iterable<RecordText> => Iterator.from(records).map(recordText);
    const { removed, added } = change
      ? { removed: texts(change.removed), added: texts(change.added) }
      : transactions.diff(zone);
    yield* recordUnits(zone, removed, "-");
    yield* recordUnits(zone, added, "+");
  }, awaitsVerdict),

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

function* recordUnits({ name: zone }: ManagedZone, records: Iterable<RecordText>, sign?: string): Generator<Unit> {
  for (const { owner, ttl, type, data } of records)
    yield { kind: "data", ...marked(sign), zone, owner, ttl: `${ttl}`, type, data };
}

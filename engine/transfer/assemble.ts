// From the messages of a finished transfer to the zone's next version. Throws InputError.

import { PROOF_TYPES } from "../dnssec/rrsets.ts";
import { ZoneBuilder } from "../image/builder.ts";
import { Draft } from "../image/draft.ts";
import type { PageHasher } from "../image/page.ts";
import type { Zone } from "../image/zone.ts";
import { endsWithName, equalNames, formatName, type Name, nameAt, nameLengthAt } from "../name.ts";
import type { Problem } from "../problem.ts";
import { Type } from "../protocol.ts";
import type { RecordSink } from "../record.ts";
import { isMetaType, typeName } from "../records/types.ts";
import { type AnswerTaker, MessageReader } from "../wire/message-reader.ts";
import { badReply } from "./record-walk.ts";

export interface Assembly {
  readonly origin: Name;
  readonly dropsSignatures: boolean;
  /** Types that are left out at the apex. */
  readonly droppedAtApex?: readonly number[];
  /** The removal of a record that is not there is no fault. */
  readonly isBenevolent?: boolean;
  readonly only?: OneChange;
}

/** One change of an IXFR, counted from 0, and how many SOA records came before the messages that are given. */
export interface OneChange {
  readonly index: number;
  readonly soasBefore: number;
}

type Warn = (warning: Problem) => void;

/** The messages hold differences from `base` or, without it, the whole zone. `warn` is called once at most. */
export function assemble(
  messages: readonly Uint8Array[],
  assembly: Assembly,
  base: Zone | undefined,
  hash: PageHasher,
  warn?: Warn,
): Zone {
  if (base !== undefined) return draftOf(base, messages, assembly, warn).finish(hash);
  const whole = new WholeZone(
    assembly,
    messages.reduce((bytes, message) => bytes + message.length, 0),
  );
  whole.add(messages);
  return whole.finish(hash, warn);
}

/** A whole zone, from messages that may still be coming in. */
export class WholeZone {
  readonly #builder: ZoneBuilder;
  readonly #reader: TransferReader;

  constructor(assembly: Assembly, expectedBytes: number) {
    // Names grow when their compression is undone.
    this.#builder = new ZoneBuilder(assembly.origin, Math.ceil(1.5 * expectedBytes));
    this.#reader = new TransferReader(assembly, this.#builder);
  }

  add(messages: readonly Uint8Array[]): void {
    this.#reader.read(messages);
  }

  /** Does now what it can of the work of `finish`. */
  writeAhead(hash: PageHasher): void {
    this.#builder.writeAhead(hash);
  }

  finish(hash: PageHasher, warn?: Warn): Zone {
    this.#reader.reportFlaws(warn);
    return this.#builder.finish(hash);
  }
}

function draftOf(base: Zone, messages: readonly Uint8Array[], assembly: Assembly, warn?: Warn): Draft {
  const draft = new Draft(base);
  const { only, isBenevolent } = assembly;
  let soas = only?.soasBefore ?? 0;
  const newSoa = only ? 2 * only.index + 2 : 0;
  const sink: RecordSink = {
    addFrom(name, type, ttl, data, length) {
      const record = { owner: nameAt(name, 0).slice(), type, ttl, rdata: data.slice(0, length) };
      // RFC 1995 §4: the first SOA is the new one. After it, SOAs open a list of removals and of additions in turn.
      if (type === Type.SOA) {
        if (soas++ === newSoa) draft.setRRset(record.owner, { type, ttl, rdatas: [record.rdata] });
      } else if (only && soas !== newSoa && soas !== newSoa + 1) {
        return;
      } else if (soas % 2 === 1) {
        draft.add(record);
      } else if (!draft.remove(record) && !isBenevolent) {
        throw badReply(`it removes a ${typeName(type)} record of ${formatName(record.owner)} that our copy lacks`);
      }
    },
  };
  const reader = new TransferReader(assembly, sink);
  reader.read(messages);
  reader.reportFlaws(warn);
  return draft;
}

/** Gives the records that the zone is to have, or to lose, to a sink. */
class TransferReader {
  readonly #assembly: Assembly;
  readonly #sink: RecordSink;
  #soas: number;
  #flawed = 0;
  #firstFlaw = "";

  constructor(assembly: Assembly, sink: RecordSink) {
    this.#assembly = assembly;
    this.#sink = sink;
    this.#soas = assembly.only?.soasBefore ?? 0;
  }

  read(messages: readonly Uint8Array[]): void {
    for (const message of messages) new MessageReader(message).eachAnswer(this.#take);
  }

  reportFlaws(warn?: Warn): void {
    if (this.#flawed === 0) return;
    const what =
      this.#flawed === 1
        ? "a record is malformed and served as it came, at"
        : `${this.#flawed} records are malformed and served as they came, first at`;
    warn?.({ severity: "warning", cause: `${what} ${this.#firstFlaw}`, fix: "correct the zone on the primary" });
  }

  readonly #take: AnswerTaker = (owner, type, ttl, rdata, length, flaw) => {
    const { origin, dropsSignatures, droppedAtApex } = this.#assembly;
    if (isMetaType(type)) throw badReply(`${typeName(type)} is not a type of data`);
    if (type === Type.SOA && !equalNames(nameAt(owner, 0), origin)) throw badReply("an SOA is not the zone's");
    if (type === Type.SOA) this.#soas++;
    // Old primaries send glue from other zones, which is no part of this one.
    if (!endsWithName(owner, nameLengthAt(owner, 0), origin)) return;
    if (droppedAtApex?.includes(type) && nameLengthAt(owner, 0) === origin.length) return;
    if (dropsSignatures && PROOF_TYPES.includes(type)) return;
    const isAdded = this.#soas % 2 === 1;
    if (flaw && isAdded && this.#flawed++ === 0) this.#firstFlaw = `${formatName(nameAt(owner, 0))}: ${flaw.cause}`;
    this.#sink.addFrom(owner, type, ttl, rdata, length);
  };
}

// From the messages of a finished transfer to the zone's next version. Throws InputError.

import { PROOF_TYPES } from "../dnssec/rrsets.ts";
import { ZoneBuilder } from "../image/builder.ts";
import { Draft } from "../image/draft.ts";
import type { PageHasher } from "../image/page.ts";
import type { Zone } from "../image/zone.ts";
import { endsWithName, equalNames, formatName, type Name, nameAt, nameLengthAt } from "../name.ts";
import { Type } from "../protocol.ts";
import type { RecordSink } from "../record.ts";
import { isMetaType, typeName } from "../records/types.ts";
import { MessageReader } from "../wire/message-reader.ts";
import { badReply } from "./record-walk.ts";

export interface Assembly {
  readonly origin: Name;
  readonly dropsSignatures: boolean;
}

/** The messages hold differences from `base` or, without it, the whole zone. */
export function assemble(
  messages: readonly Uint8Array[],
  assembly: Assembly,
  base: Zone | undefined,
  hash: PageHasher,
): Zone {
  if (base !== undefined) return draftOf(base, messages, assembly).finish(hash);
  const received = messages.reduce((bytes, message) => bytes + message.length, 0);
  // Names grow when their compression is undone.
  const builder = new ZoneBuilder(assembly.origin, Math.ceil(1.5 * received));
  readRecords(messages, assembly, builder);
  return builder.finish(hash);
}

function draftOf(base: Zone, messages: readonly Uint8Array[], assembly: Assembly): Draft {
  const draft = new Draft(base);
  let soas = 0;
  readRecords(messages, assembly, {
    addFrom(name, type, ttl, data, length) {
      const record = { owner: nameAt(name, 0).slice(), type, ttl, rdata: data.slice(0, length) };
      // RFC 1995 §4: the first SOA is the new one. After it, SOAs open a list of removals and of additions in turn.
      if (type === Type.SOA) {
        if (soas++ === 0) draft.setRRset(record.owner, { type, ttl, rdatas: [record.rdata] });
      } else if (soas % 2 === 1) {
        draft.add(record);
      } else if (!draft.remove(record)) {
        throw badReply(`it removes a ${typeName(type)} record of ${formatName(record.owner)} that our copy lacks`);
      }
    },
  });
  return draft;
}

function readRecords(messages: readonly Uint8Array[], { origin, dropsSignatures }: Assembly, sink: RecordSink): void {
  const filter: RecordSink = {
    addFrom(owner, type, ttl, rdata, length) {
      if (isMetaType(type)) throw badReply(`${typeName(type)} is not a type of data`);
      if (type === Type.SOA && !equalNames(nameAt(owner, 0), origin)) throw badReply("an SOA is not the zone's");
      // Old primaries send glue from other zones, which is no part of this one.
      if (!endsWithName(owner, nameLengthAt(owner, 0), origin)) return;
      if (!dropsSignatures || !PROOF_TYPES.includes(type)) sink.addFrom(owner, type, ttl, rdata, length);
    },
  };
  for (const message of messages) new MessageReader(message).answersInto(filter);
}

import type { Changeset } from "../image/diff.ts";
import type { ResourceRecord } from "../record.ts";
import { MAX_POINTER_TARGET } from "../wire/layout.ts";
import type { MessageHead } from "../wire/message.ts";
import { MessageWriter } from "../wire/message-writer.ts";
import { recordTooLarge } from "./axfr.ts";

/** RFC 1995 §4: the newest SOA, each change with its two SOAs, and the newest SOA again. */
function* ixfrRecords(soa: ResourceRecord, changes: Iterable<Changeset>): Generator<ResourceRecord> {
  yield soa;
  for (const { removed, added } of changes) {
    yield* removed;
    yield* added;
  }
  yield soa;
}

/** Each list of a change starts with its SOA. Each message has `head` and at most `room` bytes. */
export function* ixfrMessages(
  soa: ResourceRecord,
  changes: Iterable<Changeset>,
  head: MessageHead,
  room: number,
): Generator<Uint8Array> {
  let writer = new MessageWriter(head, room);
  for (const record of ixfrRecords(soa, changes)) {
    if (writer.length <= MAX_POINTER_TARGET && writer.add("answers", record)) continue;
    yield writer.finish();
    writer = new MessageWriter(head, room);
    if (!writer.add("answers", record)) throw recordTooLarge(record.owner);
  }
  yield writer.finish();
}

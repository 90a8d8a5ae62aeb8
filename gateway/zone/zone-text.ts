import type { ResourceRecord } from "../../engine/record.ts";
import { formatRecord } from "../../engine/records/rdata.ts";

const CHUNK_CHARACTERS = 64 * 1024;

/** The records as a zone file, in pieces of a size that suits a stream. */
export function* zoneText(records: Iterable<ResourceRecord>, skippedTypes: readonly number[] = []): Generator<string> {
  let chunk = "";
  for (const record of records) {
    if (skippedTypes.includes(record.type)) continue;
    chunk += `${formatRecord(record)}\n`;
    if (chunk.length < CHUNK_CHARACTERS) continue;
    yield chunk;
    chunk = "";
  }
  yield chunk;
}

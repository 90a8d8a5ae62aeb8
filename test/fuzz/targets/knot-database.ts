// The LMDB files that Knot 3.2 leaves: its key database, and its journal. Each input is read as both.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { checkRdata } from "../../../engine/records/rdata.ts";
import { readKnotJournal } from "../../../gateway/authority/dnssec/keys/knot/journal.ts";
import { KnotKeys } from "../../../gateway/authority/dnssec/keys/knot/kasp.ts";
import { overwriteBytes } from "../mutate/bytes.ts";
import { ORIGIN } from "../support/zones.ts";
import { must, refused } from "../target.ts";

const FIXTURES = join(import.meta.dirname, "..", "..", "fixtures", "knot-3.2");
const PAGE_BYTES = 4096;

/** Much of a page is empty, and its header and offsets are at its start. */
function mutate(input, random, other) {
  let at = random.below(input.length);
  if (random.oneIn(2)) at = Math.min(at - (at % PAGE_BYTES) + random.size(8), at);
  else while (input[at] === 0 && at < input.length - 1) at++;
  return overwriteBytes(input, random, other, at);
}

function recordsOf(history) {
  const changes = history.changesSince(history.firstSerial) ?? [];
  return [...history.base(), ...changes.flatMap(({ removed, added }) => [...removed, ...added])];
}

export function prepare(directory: string) {
  const path = join(directory, "data.mdb");
  const kasp = new KnotKeys([directory]);

  function run(input: Uint8Array): string {
    writeFileSync(path, input);
    const zones = kasp.zones();
    if (zones.length > 0) {
      const { keys = [], salt } = kasp.read(ORIGIN) ?? {};
      return `${zones.length} zones, ${keys.length} keys, ${salt?.value.length} ${kasp.sharedKsk("p")?.ksk}`;
    }
    const records = readKnotJournal(path, ORIGIN, recordsOf);
    if (records === undefined) return refused("nothing on the zone");
    for (const { type, rdata } of records) must("use a record", () => checkRdata(type, rdata));
    return `${records.length} records`;
  }

  const seeds = ["keys", "journal"].map((name) => gunzipSync(readFileSync(join(FIXTURES, `${name}.mdb.gz`))));
  return { seeds, mutate, run };
}

// An UPDATE from the wire to the next version of the zone, and from there through the journal's format.
import assert from "node:assert/strict";
import { checkChange, checkZone } from "../../../engine/checks/mandatory.ts";
import { diffZones, sameRecords } from "../../../engine/image/diff.ts";
import { rootPage } from "../../../engine/image/export.ts";
import { importZone } from "../../../engine/image/install.ts";
import { applyUpdate } from "../../../engine/update/apply.ts";
import { UpdateRefused } from "../../../engine/update/refusal.ts";
import { decodeMessage } from "../../../engine/wire/message.ts";
import { encodeChange, replay } from "../../../gateway/authority/store/change-format.ts";
import { hashPage } from "../../../gateway/zone/page-hash.ts";
import { withSerial } from "../../../gateway/zone/serial.ts";
import { zoneOf } from "../../support/zones.ts";
import { mutateMessage } from "../mutate/message.ts";
import { checkBuilt, checkPrintsAndParses } from "../support/invariants.ts";
import { UPDATES } from "../support/messages.ts";
import { WITH_NSEC3 } from "../support/zones.ts";
import { must, refused } from "../target.ts";

const ROOT = rootPage(zoneOf(WITH_NSEC3));

function checkApplied(before, after): string {
  const [fault] = checkChange(before, after);
  assert.equal(!fault, checkZone(after).next().done, "checking the change differs from checking the zone");
  if (fault) return refused(fault.cause);
  checkBuilt(after);
  const { removed, added } = diffZones(before, after);
  for (const record of added) checkPrintsAndParses(record);
  const next = withSerial(after, 100);
  const replayed = must("replay the change", () => replay(before, [encodeChange(before, next, Infinity)]));
  assert(sameRecords(replayed, next), "the journal gives another zone");
  return `${removed.at(-1)?.type} to ${added.at(-1)?.type}`;
}

function run(input: Uint8Array): string {
  const message = decodeMessage(input);
  // Every version is added to its base's memory, so each input gets a base of its own.
  const before = importZone(ROOT, assert.fail);
  try {
    const { zone } = applyUpdate(before, message, { signed: message.id % 2 === 0, hash: hashPage });
    return zone === before ? "no change" : checkApplied(before, zone);
  } catch (error) {
    if (error instanceof UpdateRefused) return refused(error.message);
    throw error;
  }
}

export const prepare = () => ({ seeds: UPDATES, mutate: mutateMessage, run });

// The bytes of a TCP stream, through framing and the transfer's states to the secondary's next version.
import assert from "node:assert/strict";
import { concatBytes } from "../../../engine/bytes.ts";
import { checkZone } from "../../../engine/checks/mandatory.ts";
import { diffZones } from "../../../engine/image/diff.ts";
import { rootPage } from "../../../engine/image/export.ts";
import { importZone } from "../../../engine/image/install.ts";
import { Flag, HEADER_LENGTH, MAX_MESSAGE_LENGTH, Type } from "../../../engine/protocol.ts";
import { assemble } from "../../../engine/transfer/assemble.ts";
import { axfrMessages } from "../../../engine/transfer/axfr.ts";
import { IncomingTransfer } from "../../../engine/transfer/incoming.ts";
import { ixfrMessages } from "../../../engine/transfer/ixfr.ts";
import { encodeMessage } from "../../../engine/wire/message.ts";
import { FrameReader, frame } from "../../../engine/wire/stream.ts";
import { hashPage } from "../../../gateway/zone/page-hash.ts";
import { withSerial } from "../../../gateway/zone/serial.ts";
import { APEX, zoneOf } from "../../support/zones.ts";
import { mutateMessage } from "../mutate/message.ts";
import { mutateList } from "../mutate/random.ts";
import { checkBuilt, checkPrintsAndParses } from "../support/invariants.ts";
import { head } from "../support/messages.ts";
import { ORIGIN, SAMPLE_LINES, SHAPES, WITH_NSEC, WITH_NSEC3 } from "../support/zones.ts";
import { gist, refused } from "../target.ts";

const SAMPLES = APEX + SAMPLE_LINES.filter((line) => !line.includes(" SOA ")).join("\n");
const VERSIONS = [WITH_NSEC, WITH_NSEC3, SHAPES, SAMPLES, APEX].map((text, i) => withSerial(zoneOf(text), i + 1));
const CHANGES = VERSIONS.slice(1).map((zone, i) => diffZones(VERSIONS[i], zone));
const BASE = rootPage(VERSIONS[0]);
const HEAD = { ...head("@", Type.IXFR), flags: Flag.QR };

const inOwnMessage = (record) => encodeMessage({ ...HEAD, answers: [record] });
const streamOf = (messages) => concatBytes(Array.from(messages, (message) => frame(message.subarray(0, 65535))));

function messagesOf(stream: Uint8Array, chunkBytes = stream.length): Uint8Array[] {
  const [reader, messages] = [new FrameReader(), []];
  for (let at = 0; at < stream.length; at += chunkBytes)
    messages.push(...reader.push(stream.subarray(at, at + chunkBytes)));
  return messages;
}

function run(input: Uint8Array): string {
  const transfer = new IncomingTransfer(1);
  // A connection passes on nothing that is shorter than a header.
  for (const message of messagesOf(input, 100).filter(({ length }) => length >= HEADER_LENGTH)) {
    const form = transfer.feed(message);
    if (form === undefined) continue;
    const base = form === "whole" ? undefined : importZone(BASE, assert.fail);
    const zone = assemble(
      transfer.messages,
      { origin: ORIGIN, dropsSignatures: input.length % 4 === 0 },
      base,
      hashPage,
    );
    checkBuilt(zone);
    for (const record of zone.records()) checkPrintsAndParses(record);
    return `${form} ${zone.layout.recordCount} ${gist(checkZone(zone).next().value?.cause ?? "")}`;
  }
  return refused("unfinished");
}

export const prepare = () => ({
  seeds: [
    streamOf([...VERSIONS[2].records(), VERSIONS[2].soaRecord].map(inOwnMessage)),
    ...VERSIONS.slice(1).map((zone) => streamOf(axfrMessages(zone, HEAD, MAX_MESSAGE_LENGTH))),
    ...[1, 2, 4].map((count) => streamOf(ixfrMessages(VERSIONS[count].soaRecord, CHANGES.slice(0, count), HEAD, 1800))),
  ],
  mutate(input, random, other) {
    const [messages, others] = [messagesOf(input), messagesOf(other)];
    const change = (message) => mutateMessage(message, random, random.pick(others) ?? message);
    const at = random.below(messages.length);
    const isWithinOne = messages.length > 0 && !random.oneIn(4);
    return streamOf(
      isWithinOne ? messages.with(at, change(messages[at])) : mutateList(messages, random, others, change),
    );
  },
  run,
});

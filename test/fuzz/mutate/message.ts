// Changes one field of a DNS message and encodes it again, so that its counts and lengths stay right.

import { concatBytes } from "../../../engine/bytes.ts";
import { MAX_NAME_LENGTH, parentName } from "../../../engine/name.ts";
import { unlessInvalid } from "../../../engine/problem.ts";
import { Class, Type } from "../../../engine/protocol.ts";
import { decodeMessage, encodeMessage } from "../../../engine/wire/message.ts";
import { SECTIONS } from "../../../engine/wire/parts.ts";
import { ALL_TYPES, NAMES } from "../support/zones.ts";
import { mutateBytes } from "./bytes.ts";
import { type Mutator, mutateList, type Random } from "./random.ts";

const TYPES = [0, 65535, ...Object.values(Type)];
const CLASSES = [Class.IN, Class.IN, Class.CH, Class.NONE, Class.ANY, 0];
const TTLS = [0, 0, 1, 300, 2 ** 31, 2 ** 32 - 1];
const LABELS = ["*", "a", "WWW", "\0", "\u0001.", "x".repeat(63), "0".repeat(32)].map((label) => Buffer.from(label));
const NO_EDNS = { payload: 1232, version: 0, dnssecOk: true, options: [] };

function mutateName(name: Uint8Array, random: Random): Uint8Array {
  if (random.oneIn(2)) return random.pick(NAMES);
  let next = name.length > 1 && random.oneIn(2) ? parentName(name) : name;
  const own = name.subarray(1, 1 + name[0]);
  const label = random.oneIn(2) ? random.pick(LABELS) : mutateBytes(own, random).subarray(0, 63);
  for (let count = random.oneIn(8) ? random.size(8) : random.below(2); count > 0 && label.length > 0; count--) {
    if (next.length + label.length < MAX_NAME_LENGTH) next = concatBytes([Uint8Array.of(label.length), label, next]);
  }
  return next;
}

function mutateRecord(record, random: Random) {
  const change = random.pick([
    () => ({ owner: mutateName(record.owner, random) }),
    () => ({ ...random.pick(ALL_TYPES), owner: record.owner }),
    () => ({ rdata: mutateBytes(record.rdata, random) }),
    () => ({ rdata: mutateName(record.owner, random), type: random.pick([Type.NS, Type.CNAME, Type.DNAME]) }),
    () => ({ type: random.pick(TYPES) }),
    () => ({ ttl: random.pick(TTLS) }),
    () => ({ class: random.pick(CLASSES), ttl: 0, rdata: random.oneIn(2) ? record.rdata : new Uint8Array() }),
  ])();
  return { ...record, ...change };
}

function mutateQuestion(question, random: Random) {
  if (random.oneIn(2)) return { ...question, name: mutateName(question.name, random) };
  return random.oneIn(4) ? { ...question, class: random.pick(CLASSES) } : { ...question, type: random.pick(TYPES) };
}

function mutateEdns(edns, random: Random, others) {
  const mutateOption = ({ code, data }) =>
    random.oneIn(4) ? { code: random.below(20), data } : { code, data: mutateBytes(data, random) };
  const change = random.pick([
    () => ({ payload: random.pick([0, 512, 513, 600, 1232, 4096, 65535]) }),
    () => ({ dnssecOk: !edns.dnssecOk, version: random.oneIn(8) ? 1 : 0 }),
    () => ({ options: mutateList(edns.options, random, others, mutateOption) }),
    () => ({ options: mutateList(edns.options, random, others, mutateOption) }),
  ])();
  return { ...edns, ...change };
}

export const mutateMessage: Mutator = (input, random, otherInput) => {
  const message = unlessInvalid(() => decodeMessage(input));
  if (message === undefined) return mutateBytes(input, random, otherInput);
  const other = unlessInvalid(() => decodeMessage(otherInput)) ?? message;
  const filled = SECTIONS.filter((name) => message[name].length > 0);
  const section = random.pick(filled.length > 0 && !random.oneIn(8) ? filled : SECTIONS);
  const records = () => ({
    [section]: mutateList([...message[section]], random, [...other[section]], (record) => mutateRecord(record, random)),
  });
  const change = random.pick([
    () => ({ flags: message.flags ^ (0x8000 >> random.pick([0, 5, 6, 7, 10, 11])) }),
    () => ({ questions: message.questions.map((question) => mutateQuestion(question, random)) }),
    () => ({ questions: message.questions.map((question) => mutateQuestion(question, random)) }),
    () => ({ edns: mutateEdns(message.edns ?? NO_EDNS, random, other.edns?.options ?? []) }),
    ...Array(filled.length > 0 ? 8 : 1).fill(records),
  ])();
  try {
    return encodeMessage({ ...message, ...change });
  } catch {
    // The writer is only promised records that are well formed and fit.
    return mutateBytes(input, random, otherInput);
  }
};

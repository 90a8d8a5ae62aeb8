import { parseName } from "../../../engine/name.ts";
import { Class, Opcode, Type } from "../../../engine/protocol.ts";
import { encodeMessage } from "../../../engine/wire/message.ts";
import { parseRecords } from "../../../engine/zonefile/reader.ts";
import { ORIGIN, SAMPLE_LINES } from "./zones.ts";

export function head(name = "@", type: number = Type.SOA, options = []) {
  const edns = { payload: 1232, version: 0, dnssecOk: true, options };
  const questions = [{ name: parseName(name, ORIGIN), type, class: Class.IN }];
  return { id: 7, opcode: Opcode.QUERY, flags: 0, rcode: 0, questions, edns };
}

export function records(text: string, change = {}) {
  return parseRecords(text, ORIGIN).map((record) => ({ ...record, class: Class.IN, ...change }));
}

const whole = (owner, type, recordClass) =>
  records(`${owner} 0 TXT x`, { type, class: recordClass, rdata: new Uint8Array() });
const update = (authorities, answers = []) => encodeMessage({ ...head(), opcode: Opcode.UPDATE, answers, authorities });

/** Every form of prerequisite and change of RFC 2136, and a record of every type. */
export const UPDATES = [
  update(records("new 60 A 192.0.2.9"), [...whole("new", Type.ANY, Class.NONE), ...whole("ns", Type.A, Class.ANY)]),
  update(records("ns 0 A 192.0.2.1", { class: Class.NONE }), records("ns 0 A 192.0.2.1")),
  update([...whole("sub", Type.NS, Class.ANY), ...whole("@", Type.ANY, Class.ANY)], whole("www", Type.ANY, Class.ANY)),
  update([...whole("a.b.deep", Type.ANY, Class.ANY), ...records("deep 60 NS ns\nwild 60 DNAME example.net.")]),
  update(records("@ 60 SOA ns admin 9 1 1 1 1\nwww 60 CNAME ns"), whole("ns", Type.MX, Class.NONE)),
  ...SAMPLE_LINES.map((line) => update(records(line))),
];

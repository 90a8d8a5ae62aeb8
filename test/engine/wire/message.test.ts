import dnsPacket from "dns-packet";
import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { concatBytes, fromHex, toHex } from "../../../engine/bytes.ts";
import { childName, formatName, parseName, ROOT } from "../../../engine/name.ts";
import { InputError } from "../../../engine/problem.ts";
import { Class, Flag, Opcode, Rcode, Type } from "../../../engine/protocol.ts";
import { freshnessOf } from "../../../engine/wire/freshness.ts";
import { formatJson } from "../../../engine/wire/json.ts";
import { decodeMessage, encodeMessage, replyTo } from "../../../engine/wire/message.ts";
import { MessageWriter } from "../../../engine/wire/message-writer.ts";

const hex = (text) => fromHex(text.replaceAll(" ", ""));
const record = (owner, type, rdata) => ({ owner: parseName(owner), type, class: Class.IN, ttl: 300, rdata });
const head = {
  id: 0x1234,
  opcode: Opcode.QUERY,
  flags: Flag.QR | Flag.AA,
  rcode: Rcode.NOERROR,
  questions: [{ name: parseName("example.org"), type: Type.MX, class: Class.IN }],
};
const edns = { payload: 1232, version: 0, dnssecOk: true, options: [{ code: 3, data: hex("abcd") }] };

/** A reply to "a. A", whose name is at offset 12, with these counts and record bytes. */
const raw = (counts, records, flags = "8000") => hex(`0000 ${flags} 0001 ${counts} 016100 0001 0001 ${records}`);
const OPT = "00 0029 04d0 00000000 0000";
const TSIG = "016b00 00fa 00ff 00000000 0013 016800 000000000001 012c 0000 0000 0000 0000";

describe("with an independent codec", () => {
  const packet = {
    id: 7,
    type: "response",
    flags: dnsPacket.AUTHORITATIVE_ANSWER,
    questions: [{ name: "Example.org", type: "MX" }],
    answers: [{ name: "example.org", type: "MX", ttl: 60, data: { preference: 10, exchange: "mail.example.org" } }],
    authorities: [{ name: "example.org", type: "NS", ttl: 2 ** 32 - 1, data: "ns.mail.example.org" }],
    additionals: [
      { name: "mail.example.org", type: "A", ttl: 5, data: "192.0.2.1" },
      { name: ".", type: "OPT", udpPayloadSize: 1400, extendedRcode: 1, flags: dnsPacket.DNSSEC_OK },
    ],
  };

  test("we read what it writes, and lift EDNS out", () => {
    const message = decodeMessage(dnsPacket.encode(packet));
    expect(message).toMatchObject({ id: 7, flags: Flag.QR | Flag.AA, rcode: Rcode.BADVERS });
    expect(message.edns).toEqual({ payload: 1400, version: 0, dnssecOk: true, options: [] });
    expect(message.additionals).toEqual([{ ...record("mail.example.org", Type.A, hex("c0000201")), ttl: 5 }]);
  });

  test("it reads what we write, which is shorter", () => {
    const theirs = dnsPacket.encode(packet);
    const ours = encodeMessage(decodeMessage(theirs));
    expect(dnsPacket.decode(Buffer.from(ours))).toEqual(dnsPacket.decode(theirs));
    expect(theirs.length - ours.length).toBe(3 + 11 + 11 + 16 + 16);
  });
});

describe("decoding", () => {
  test.each([
    ["MX", "000f", "000a c00c", "000a 016100"],
    ["SOA", "0006", `016e c00c c01f ${"00".repeat(20)}`, `016e016100 016e016100 ${"00".repeat(20)}`],
    ["SRV", "0021", "000100020003 c00c", "000100020003 016100"],
    ["NAPTR", "0023", "00010002 0153 00 00 c00c", "00010002 0153 00 00 016100"],
    ["MB", "0007", "c00c", "016100"],
    ["an unknown type", "ff00", "c00c", "c00c"],
  ])("the RDATA of %s", (_, type, sent, expanded) => {
    const length = hex(sent).length.toString(16).padStart(4, "0");
    const { answers } = decodeMessage(raw("0001 0000 0000", `c00c ${type} 0001 00000000 ${length} ${sent}`));
    expect(answers[0].rdata).toEqual(hex(expanded));
  });

  test("an UPDATE may have empty RDATA in classes ANY and NONE only", () => {
    const update = (recordClass) => raw("0000 0001 0000", `c00c 000f ${recordClass} 00000000 0000`, "2800");
    for (const recordClass of ["00ff", "00fe"]) {
      expect(encodeMessage(decodeMessage(update(recordClass)))).toEqual(update(recordClass));
    }
    expect(() => decodeMessage(update("0001"))).toThrow("bad MX record");
  });

  test("a signature is lifted out with its offset", () => {
    const message = decodeMessage(raw("0000 0000 0002", OPT + TSIG));
    expect(message.tsig).toMatchObject({ offset: 30, record: { owner: parseName("k"), class: Class.ANY } });
    expect(encodeMessage(message)).toEqual(raw("0000 0000 0001", OPT));
  });

  test("the result outlives the buffer that it came in", () => {
    const buffer = Buffer.from(raw("0001 0000 0000", "c00c 0001 0001 00000000 0004 c0000201"));
    const [{ owner, rdata }] = decodeMessage(buffer).answers;
    buffer.fill(0);
    expect([formatName(owner), toHex(rdata)]).toEqual(["a.", "c0000201"]);
  });

  const ONE = "0001 0000 0000";
  const chain = Array.from({ length: 200 }, (_, i) => (0xc000 + (i ? 29 + 2 * i : 12)).toString(16)).join("");
  test.each([
    ["shorter than a header", hex("0000 8000")],
    ["over 65535 bytes", new Uint8Array(65536)],
    ["a name is cut short", raw("ffff 0000 0000", "")],
    ["a name is cut short", raw(ONE, "c00c 0002 0001 00000000 0002 0162 00")],
    ["it is cut short", raw(ONE, "c00c 0001 0001 00000000 0004 c000")],
    ["bytes after the last record", raw("0000 0000 0000", "00")],
    ["does not lead to an earlier name", raw(ONE, "c013")],
    ["does not lead to an earlier name", raw(ONE, "0162 c013")],
    ["does not lead to an earlier name", raw(ONE, "c015 00")],
    ["does not lead to an earlier name", raw(ONE, "c002")],
    ["over 128 pointers", raw("0002 0000 0000", `c00c ff00 0001 00000000 0190 ${chain} c1ad`)],
    ["a label is over 63 bytes", raw(ONE, "4100")],
    ["a name is over 255 bytes", raw(ONE, `${"0162".repeat(127)} c00c`)],
    ["bad A record", raw(ONE, "c00c 0001 0001 00000000 0003 c00002")],
    ["bad A record", raw(ONE, "c00c 0001 00ff 00000000 0000")],
    ["bad NS record", raw(ONE, "c00c 0002 0001 00000000 0003 c00c00")],
    ["two OPT records", raw("0000 0000 0002", OPT + OPT)],
    ["outside the additional section", raw(ONE, OPT)],
    ["is not the root", raw("0000 0000 0001", `0161${OPT}`)],
    ["an EDNS option is cut short", raw("0000 0000 0001", "00 0029 04d0 00000000 0005 0003 0002 ab")],
    ["an EDNS option is cut short", raw("0000 0000 0001", "00 0029 04d0 00000000 0001 00")],
    ["not the last additional record", raw("0000 0000 0002", TSIG + OPT)],
  ])("refuses: %s", (cause, bytes) => {
    expect(() => decodeMessage(bytes)).toThrow(cause);
  });
});

describe("writing", () => {
  test("names are compressed only in the types of RFC 1035", () => {
    const target = parseName("example.org");
    const answers = [
      record("example.org", Type.CNAME, target),
      record("example.org", Type.SRV, concatBytes([new Uint8Array(6), target])),
    ];
    const expected = `c00c 0005 0001 0000012c 0002 c00c  c00c 0021 0001 0000012c 0013 000000000000 ${toHex(target)}`;
    expect(encodeMessage({ ...head, answers }).subarray(29)).toEqual(hex(expected));
  });

  test("a record that does not fit leaves no trace, and room is kept for EDNS", () => {
    const small = record("new.name.example.org", Type.A, hex("c0000201"));
    const expected = encodeMessage({ ...head, edns, answers: [small] });
    const writer = new MessageWriter({ ...head, edns }, expected.length);
    expect(writer.add("answers", record("name.example.org", 65280, new Uint8Array(60_000)))).toBe(false);
    expect(writer.add("answers", small)).toBe(true);
    expect(writer.finish()).toEqual(expected);
    expect(new MessageWriter({ ...head, edns }, expected.length - 1).add("answers", small)).toBe(false);
  });

  test("a full message reads back, past the reach of pointers too", () => {
    const writer = new MessageWriter(head);
    const written = [];
    for (let i = 0; ; i++) {
      const next = record(`h${i >> 1}.example.org`, Type.NS, parseName(`ns.h${i >> 1}.example.org`));
      if (!writer.add("answers", next)) break;
      written.push(next);
    }
    expect(writer.length).toBeGreaterThan(65_500);
    const names = ({ owner, rdata }) => formatName(owner) + formatName(rdata);
    expect(decodeMessage(writer.finish()).answers.map(names)).toEqual(written.map(names));
  });

  test("what cannot be written is refused", () => {
    const big = record("a", 65280, new Uint8Array(40_000));
    expect(() => encodeMessage({ ...head, answers: [big, big] })).toThrow("do not fit");
    expect(() => encodeMessage({ ...head, rcode: Rcode.BADVERS })).toThrow("needs EDNS");
    const writer = new MessageWriter(head);
    writer.add("additionals", big);
    expect(() => writer.add("answers", big)).toThrow("cannot follow");
  });

  test("a reply echoes the question, RD, CD and DO, and nothing else", () => {
    const request = { ...head, opcode: Opcode.NOTIFY, flags: Flag.AA | Flag.RD | Flag.CD, edns };
    expect(decodeMessage(encodeMessage(replyTo(request, Rcode.NOTAUTH)))).toMatchObject({
      ...request,
      flags: Flag.QR | Flag.RD | Flag.CD,
      rcode: Rcode.NOTAUTH,
      edns: { dnssecOk: true, options: [] },
    });
    expect(replyTo(head, Rcode.REFUSED).edns).toBeUndefined();
  });
});

describe("any message", () => {
  const u16 = fc.nat(65535);
  // A few common labels make names share suffixes; the rest are any bytes.
  const label = fc.oneof(fc.constantFrom("a", "A", "org"), fc.uint8Array({ minLength: 1, maxLength: 60 }));
  const name = fc.array(label, { maxLength: 4 }).map((all) => all.reduce((rest, one) => childName(one, rest), ROOT));
  const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length });
  const typed = (type, ...fields) => fc.tuple(...fields).map((parts) => ({ type, rdata: concatBytes(parts) }));
  const data = fc.oneof(
    typed(Type.A, bytes(4)),
    typed(Type.NS, name),
    typed(Type.MX, bytes(2), name),
    typed(Type.SOA, name, name, bytes(20)),
    typed(Type.SRV, bytes(6), name),
    typed(65280, fc.uint8Array()),
  );
  const ttl = fc.integer({ min: 0, max: 2 ** 32 - 1 });
  const records = fc.array(
    fc.tuple(name, ttl, data).map(([owner, ttl, rest]) => ({ owner, class: Class.IN, ttl, ...rest })),
    { maxLength: 4 },
  );
  const options = fc.array(fc.record({ code: fc.nat(20), data: fc.uint8Array() }), { maxLength: 3 });
  const messages = fc.record({
    id: u16,
    opcode: fc.nat(15),
    flags: u16.map((bits) => bits & 0x87f0),
    rcode: fc.nat(4095),
    questions: fc.array(fc.record({ name, type: u16, class: u16 }), { maxLength: 2 }),
    answers: records,
    authorities: records,
    additionals: records,
    edns: fc.record({ payload: u16, version: fc.nat(255), dnssecOk: fc.boolean(), options }),
  });

  test("survives a round trip, letter case and all", async () => {
    const property = fc.property(messages, (message) => {
      expect(decodeMessage(encodeMessage(message))).toEqual(message);
    });
    await fc.assert(property, { seed: 1035, numRuns: 200 });
  });

  test("once mangled, is either refused with an InputError or can be written and shown again", async () => {
    const byte = fc.oneof(fc.constantFrom(0, 1, 0xc0, 0xff), fc.nat(63), fc.nat(255));
    const edits = fc.array(fc.tuple(u16, byte), { minLength: 10, maxLength: 10 });
    const outcomes = { refused: 0, read: 0 };
    const property = fc.property(messages, edits, (message, changes) => {
      const whole = encodeMessage(message);
      for (const [at, value] of changes) {
        for (const mangled of [whole.with(at % whole.length, value), whole.subarray(0, at % whole.length)]) {
          expect(freshnessOf(mangled).seconds).toBeGreaterThanOrEqual(0);
          let decoded;
          try {
            decoded = decodeMessage(mangled);
          } catch (error) {
            if (!(error instanceof InputError)) throw error;
            outcomes.refused++;
            continue;
          }
          outcomes.read++;
          expect(formatJson(decodeMessage(encodeMessage(decoded)))).toBe(formatJson(decoded));
        }
      }
    });
    await fc.assert(property, { seed: 9267, numRuns: 200 });
    expect(Math.min(outcomes.refused, outcomes.read)).toBeGreaterThan(500);
  });
});

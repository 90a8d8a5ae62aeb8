import { encodeQuery, type QueryOptions } from "../../support/dns-client.ts";

const hex = (text: string) => Buffer.from(text.replaceAll(" ", ""), "hex");
const query = (question: string, options?: QueryOptions) => encodeQuery(question, { id: 0x1234, ...options });
const withOption = (code: number, data: string) =>
  query("mail.plain.test A", { edns: { options: [{ code, data: hex(data) }] } });

/** A header with the four section counts, then `body`. */
const raw = (counts: number[], body: string) =>
  hex(`1234 0000 ${counts.map((count) => count.toString(16).padStart(4, "0")).join("")} ${body}`);

const NAME = "04 6d61696c 05 706c61696e 04 74657374 00";
const QUESTION = `${NAME} 0001 0001`;
const OPT = "00 0029 04d0 00000000 0000";
const ADDRESS_RECORD = "c00c 0001 0001 00000000 0004 c0000201";

const each = <T>(values: T[], entry: (value: T) => [string, Buffer]) => Object.fromEntries(values.map(entry));

/** Messages off the beaten path, by what is odd about them. */
export const ODD_PACKETS: Record<string, Buffer> = {
  "one byte": hex("12"),
  "a header cut short": hex("1234 0000 0001 0000 0000 00"),
  "a header alone": raw([0, 0, 0, 0], ""),
  "no question, with EDNS": raw([0, 0, 0, 1], OPT),
  "a question that is counted but absent": raw([1, 0, 0, 0], ""),
  "two questions": raw([2, 0, 0, 0], QUESTION + QUESTION),
  "a name cut short": raw([1, 0, 0, 0], "04 6d61"),
  "a question without a class": raw([1, 0, 0, 0], `${NAME} 0001`),
  "a name that points at itself": raw([1, 0, 0, 0], "c00c 0001 0001"),
  "a name that points into the header": raw([1, 0, 0, 0], "c004 0001 0001"),
  "a label of 64 bytes": raw([1, 0, 0, 0], `40 ${"61".repeat(64)} 00 0001 0001`),
  "a name of 255 bytes": query(`${"a.".repeat(120)}bb.plain.test A`),
  "a name of 256 bytes": query(`${"a.".repeat(120)}bbb.plain.test A`),
  "a label holding a dot and a zero byte": raw([1, 0, 0, 0], `03 2e00ff ${QUESTION}`),
  "bytes after the question": raw([1, 0, 0, 0], `${QUESTION} 00`),
  "an answer that is counted but absent": raw([1, 1, 0, 0], QUESTION),
  "a record in the answer section": raw([1, 1, 0, 0], QUESTION + ADDRESS_RECORD),
  "a record in the authority section": raw([1, 0, 1, 0], QUESTION + ADDRESS_RECORD),
  "a record before the OPT record": raw([1, 0, 0, 2], QUESTION + ADDRESS_RECORD + OPT),
  "an OPT record in the answer section": raw([1, 1, 0, 0], QUESTION + OPT),
  "an OPT record cut short": raw([1, 0, 0, 1], `${QUESTION} 00 0029 04d0`),
  "an option longer than its record": raw([1, 0, 0, 1], `${QUESTION} 00 0029 04d0 00000000 0004 0003 0008`),
  "unknown EDNS flags": raw([1, 0, 0, 1], `${QUESTION} 00 0029 04d0 00007fff 0000`),
  "a response": hex(`1234 8000 0001 0000 0000 0000 ${QUESTION}`),

  ...each(
    Object.entries({ AA: 0x400, TC: 0x200, RD: 0x100, RA: 0x80, Z: 0x40, AD: 0x20, CD: 0x10, rcode: 3 }),
    ([bit, flags]) => [`${bit} set`, query("mail.plain.test A", { flags })],
  ),
  ...each([1, 2, 3, 6, 15], (opcode) => [`opcode ${opcode}`, query("plain.test SOA", { flags: opcode << 11 })]),
  "an unknown opcode with EDNS": query("plain.test SOA", { flags: 2 << 11, edns: {} }),
  ...each(["0000", "0002", "0003", "0004", "00fe", "00ff", "ff00"], (code) => [
    `class 0x${code}`,
    raw([1, 0, 0, 0], `${NAME} 0001 ${code}`),
  ]),
  ...each([0, 41, 128, 249, 250, 253, 254, 65535], (type) => [`type ${type}`, query(`plain.test TYPE${type}`)]),

  "the root": query(". NS"),
  "a name above our zones": query("test SOA", { edns: {} }),
  "a name outside our zones": query("www.elsewhere.invalid A", { dnssec: true }),
  "a zone that failed to load": query("www.broken.test A", { edns: {} }),
  ...each(["id.server", "hostname.bind", "version.server", "VERSION.bind", "other.bind"], (name) => [
    `CHAOS ${name}`,
    query(`${name} TXT CH`),
  ]),
  "CHAOS with type A": query("id.server A CH"),
  "CHAOS with type ANY": query("id.server ANY CH"),

  ...each([1, 255], (version) => [`EDNS version ${version}`, query("mail.plain.test A", { edns: { version } })]),
  "EDNS version 1 outside our zones": query("elsewhere.invalid A", { edns: { version: 1 }, dnssec: true }),
  "an unknown option": withOption(65001, "abcd"),
  "a cookie": withOption(10, "0123456789abcdef"),
  NSID: withOption(3, ""),
  "NSID with a payload": withOption(3, "ab"),
  "a client subnet": withOption(8, "0001 18 00 c00002"),
  "an IPv6 client subnet": withOption(8, "0002 38 00 20010db8000001"),
  "a client subnet of no bits": withOption(8, "0001 00 00"),
  "a client subnet with a scope": withOption(8, "0001 18 10 c00002"),
  "a client subnet of an unknown family": withOption(8, "0003 18 00 c00002"),
  "a client subnet of 33 bits": withOption(8, "0001 21 00 c000020100"),
  "a client subnet cut short": withOption(8, "0001 18 00 c0"),

  ...each(["large.plain.test TXT", "huge.plain.test TXT", "x.crowded.plain.test A"], (question) => [
    `${question} without EDNS`,
    query(question),
  ]),
  ...each([100, 512, 1232, 4096], (size) => [
    `a large set in ${size} bytes`,
    query("large.plain.test TXT", { edns: { size } }),
  ]),
  "a huge set in more bytes than the server allows": query("huge.plain.test TXT", { edns: { size: 4096 } }),
};

/** Faults that follow a sound OPT record, which Knot 3.2 refuses without EDNS. */
export const BAD_EDNS_PACKETS: Record<string, Buffer> = {
  "bytes after the OPT record": raw([1, 0, 0, 1], `${QUESTION} ${OPT} 00`),
  "two OPT records": raw([1, 0, 0, 2], QUESTION + OPT + OPT),
};

export const OPT_WITH_AN_OWNER = raw([1, 0, 0, 1], `${QUESTION} 01 61 ${OPT}`);

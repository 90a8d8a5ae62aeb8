import { toHex } from "../../engine/bytes.ts";
import { formatName } from "../../engine/name.ts";
import { Class, EdnsOption, Flag, Opcode, rcodeName } from "../../engine/protocol.ts";
import { formatRdata } from "../../engine/records/rdata.ts";
import { typeName } from "../../engine/records/types.ts";
import { formatExtendedError, printable, readClientSubnet } from "../../engine/wire/edns-options.ts";
import type { Edns, Message, MessageRecord, Question } from "../../engine/wire/message.ts";

export function digLines(message: Message): string[] {
  const { id, opcode, rcode, edns, questions, answers, authorities, additionals } = message;
  const flags = Object.entries(Flag).flatMap(([name, bit]) => (message.flags & bit ? ` ${name.toLowerCase()}` : []));
  const counts = [
    `QUERY: ${questions.length}`,
    `ANSWER: ${answers.length}`,
    `AUTHORITY: ${authorities.length}`,
    `ADDITIONAL: ${additionals.length + (edns ? 1 : 0) + (message.tsig ? 1 : 0)}`,
  ];
  return [
    `;; ->>HEADER<<- opcode: ${nameIn(Opcode, opcode) ?? opcode}, status: ${rcodeName(rcode)}, id: ${id}`,
    `;; flags:${flags.join("")}; ${counts.join(", ")}`,
    ...section("OPT PSEUDOSECTION", edns ? ednsLines(edns) : []),
    ...section("QUESTION SECTION", questions.map(questionLine)),
    ...section("ANSWER SECTION", answers.map(recordLine)),
    ...section("AUTHORITY SECTION", authorities.map(recordLine)),
    ...section("ADDITIONAL SECTION", additionals.map(recordLine)),
  ];
}

export function recordLine({ owner, ttl, class: recordClass, type, rdata }: MessageRecord): string {
  return [padded(formatName(owner), 24) + ttl, className(recordClass), typeName(type), formatRdata(type, rdata)].join(
    "\t",
  );
}

function questionLine({ name, class: questionClass, type }: Question): string {
  return `${padded(`;${formatName(name)}`, 32)}${className(questionClass)}\t${typeName(type)}`;
}

/** Tabs up to the column, and at least one. */
function padded(text: string, column: number): string {
  return text + "\t".repeat(Math.max(Math.ceil((column - text.length) / 8), 1));
}

function section(title: string, lines: string[]): string[] {
  return lines.length > 0 ? ["", `;; ${title}:`, ...lines] : [];
}

function ednsLines({ version, dnssecOk, payload, options }: Edns): string[] {
  return [
    `; EDNS: version: ${version}, flags:${dnssecOk ? " do" : ""}; udp: ${payload}`,
    ...options.map(({ code, data }) => `; ${optionText(code, data)}`),
  ];
}

function optionText(code: number, data: Uint8Array): string {
  if (code === EdnsOption.NSID) return `NSID: ${toHex(data)} ("${printable(data)}")`;
  if (code === EdnsOption.PADDING) return `PAD: (${data.length} bytes)`;
  if (code === EdnsOption.EXTENDED_ERROR) return `EDE: ${formatExtendedError(data)}`;
  const subnet = code === EdnsOption.CLIENT_SUBNET && readClientSubnet(data);
  if (subnet) return `CLIENT-SUBNET: ${subnet.address}/${subnet.prefix}/${subnet.scope}`;
  return `${nameIn(EdnsOption, code) ?? `OPT=${code}`}: ${toHex(data)}`;
}

/** RFC 3597 §5. */
function className(code: number): string {
  return nameIn(Class, code) ?? `CLASS${code}`;
}

function nameIn(table: Record<string, number>, code: number): string | undefined {
  return Object.keys(table).find((name) => table[name] === code);
}

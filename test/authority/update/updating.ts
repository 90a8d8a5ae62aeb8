import { randomInt } from "node:crypto";
import dnsPacket from "dns-packet";
import { parseName } from "../../../engine/name.ts";
import { Class, Opcode, Type } from "../../../engine/protocol.ts";
import { encodeMessage } from "../../../engine/wire/message.ts";
import { parseRecords } from "../../../engine/zonefile/reader.ts";
import { exchangeTcp } from "../../support/transports.ts";
import { requestFor } from "../secondary/peers.ts";

export const OPEN_ACL = "acl:\n  - id: local\n    address: 127.0.0.1\n    action: [update, transfer, notify]\n";

/** Some 1.2 MB of records, which makes a zone one that is stored by a background thread. */
export const BULK = Array.from({ length: 2400 }, (_, i) => `bulk${i} TXT ${"x".repeat(250)} ${"y".repeat(250)}`).join(
  "\n",
);

export function zoneText(serial = 1, records = "") {
  return `$TTL 300\n@ SOA ns admin ${serial} 3600 600 86400 60\n@ NS ns\nns A 192.0.2.53\n${records}\n`;
}

/** A config in which loopback may update and transfer example.org, with these zone options. */
export function configWith(options = {}, sections = "") {
  const lines = Object.entries(options).map(([option, value]) => `    ${option}: ${value}\n`);
  return `${sections}${OPEN_ACL}zone:\n  - domain: example.org\n    acl: local\n${lines.join("")}`;
}

/**
 * An UPDATE from lines such as `add www 300 A 192.0.2.1`, `delete www [A [192.0.2.1]]`, `present www [A [192.0.2.1]]`
 * and `absent www [A]`. An object in place of a line goes in among the changes as it is.
 */
export function updateMessage(lines, zone = "example.org") {
  const origin = parseName(zone);
  const questions = [{ name: origin, type: Type.SOA, class: Class.IN }];
  const message = { id: randomInt(65536), opcode: Opcode.UPDATE, flags: 0, rcode: 0, questions };
  const sections = { answers: [], authorities: [] };
  for (const line of lines) {
    const isPrerequisite = typeof line === "string" && /^(present|absent)/.test(line);
    sections[isPrerequisite ? "answers" : "authorities"].push(typeof line === "string" ? recordOf(line, origin) : line);
  }
  return { ...message, ...sections };
}

function recordOf(line, origin) {
  const [verb, owner, ...rest] = line.split(" ");
  const parse = (text) => parseRecords(`${owner} ${text}\n`, origin)[0];
  if (verb === "add") return { ...parse(rest.join(" ")), class: Class.IN };
  if (rest.length > 1) return { ...parse(`0 ${rest.join(" ")}`), class: verb === "delete" ? Class.NONE : Class.IN };
  const empty = { ...parse("0 TXT x"), type: Type[rest[0] ?? "ANY"], rdata: new Uint8Array(0) };
  return { ...empty, class: verb === "absent" ? Class.NONE : Class.ANY };
}

/** Sends one UPDATE, and gives its rcode, or undefined for no reply. */
export async function update(server, ...lines) {
  const reply = await exchangeTcp(server, Buffer.from(encodeMessage(updateMessage(lines))));
  return reply && dnsPacket.decode(Buffer.from(reply)).rcode;
}

/** Is refused at once, by the thread that takes updates. Its reply shows that those sent before it have arrived. */
export const STRAY_UPDATE = encodeMessage(requestFor(Type.SOA, "stray.test", { opcode: Opcode.UPDATE }));

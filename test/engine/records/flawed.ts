// Records whose data frames correctly and breaks its type's rules, as other servers are known to send.

import { fromHex } from "../../../engine/bytes.ts";
import { parseName } from "../../../engine/name.ts";
import { Class } from "../../../engine/protocol.ts";
import { parseType } from "../../../engine/records/types.ts";

export const FLAWED = [
  ["HTTPS", "0001000003000201BB00010003026832", "HTTPS parameter list has its keys out of order"],
  ["HTTPS", "0001000003000101", "HTTPS parameter list has an invalid value for port"],
  ["SVCB", "000100000000020003", "SVCB parameter list lacks the mandatory port"],
  ["SVCB", "0001000009", "SVCB parameter list is cut short"],
  ["SSHFP", "", "SSHFP algorithm is cut short"],
  ["SSHFP", "0101", "SSHFP fingerprint is cut short"],
  ["TLSA", "", "TLSA usage is cut short"],
  ["TLSA", "030101", "TLSA data is cut short"],
  ["SMIMEA", "030101", "SMIMEA data is cut short"],
  ["CERT", "", "CERT type is cut short"],
  ["CERT", "0001000000", "CERT certificate is cut short"],
  ["HINFO", "", "HINFO cpu is cut short"],
  ["HINFO", "0161", "HINFO os is cut short"],
  ["HINFO", "016101620163", "HINFO data has bytes after its last field"],
  ["TXT", "", "TXT text is cut short"],
  ["SPF", "0561", "SPF text is cut short"],
  ["CAA", "00", "CAA tag is cut short"],
  ["URI", "0001", "URI weight is cut short"],
  ["LOC", "0100", "LOC position is cut short"],
  ["APL", "00012100", "APL list has a prefix longer than its address"],
  ["IPSECKEY", "0A0902", "IPSECKEY gateway has type 9, which is not 0 to 3"],
  ["CSYNC", "00000001000000024000", "CSYNC bitmap has a window of the wrong length"],
  ["OPENPGPKEY", "", "OPENPGPKEY public key is cut short"],
  ["DHCID", "", "DHCID digest is cut short"],
  ["EUI48", "0102", "EUI48 address is cut short"],
  ["CDS", "00010D02", "CDS digest is cut short"],
  ["DNSKEY", "0100030D", "DNSKEY public key is cut short"],
  ["ZONEMD", "000000010101", "ZONEMD digest is cut short"],
].map(([type, hex, flaw], i) => {
  const name = `r${String(i).padStart(2, "0")}.example.org.`;
  return {
    name,
    flaw,
    line: `${name} 300 IN ${type} \\# ${hex.length / 2} ${hex}`.trimEnd(),
    record: { owner: parseName(name), type: parseType(type), class: Class.IN, ttl: 300, rdata: fromHex(hex) },
  };
});

/** Whether a reply has the record with its data unchanged. dns-packet cannot read these, so the bytes are searched. */
export function carries(reply, { type, rdata }) {
  const fields = Buffer.of(type >> 8, type, 0, Class.IN, 0, 0, 300 >> 8, 300, rdata.length >> 8, rdata.length);
  return Buffer.from(reply).includes(Buffer.concat([fields, rdata]));
}

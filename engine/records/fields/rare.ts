// Fields that only a seldom used type has. Those types are read by name and printed in generic form.
import { fromHex, readU16, writeU16 } from "../../bytes.ts";
import { type Field, measureCounted } from "../field.ts";
import { Mnemonics } from "../mnemonics.ts";
import { gatewayOfType } from "./addresses.ts";
import { base64, writeBase64 } from "./binary.ts";
import { takeNumber } from "./numbers.ts";
import { string } from "./strings.ts";

function readOnly(parse: Field["parse"], measure: Field["measure"] = (rdata) => rdata.length): Field {
  return { parse, measure, format: () => undefined };
}

/** RFC 1183 §3.2. */
export const optionalString = readOnly(
  (tokens, out) => tokens.more && string.parse(tokens, out),
  (rdata, start) => (start < rdata.length ? measureCounted(rdata, start) : start),
);

/** RFC 1706 §7. */
export const nsapAddress = readOnly((tokens, out) => {
  const bytes = fromHex(/^0x(.+)/i.exec(tokens.takeText())?.[1].replaceAll(".", "") ?? "");
  if (!bytes?.length) throw tokens.refuse("is not an NSAP address", 'write "0x" and pairs of hexadecimal digits');
  out.append(bytes);
});

const PROTOCOLS = new Mnemonics({ tcp: 6, udp: 17 });
const SERVICES = new Mnemonics({
  ...{ ftp: 21, ssh: 22, telnet: 23, smtp: 25, domain: 53, tftp: 69, finger: 79, http: 80, www: 80 },
  ...{ pop3: 110, nntp: 119, ntp: 123, imap: 143, snmp: 161, ldap: 389, https: 443 },
});

/** RFC 1035 §3.4.2: a protocol, and a bit for each port. */
export const services = readOnly((tokens, out) => {
  out.u8(takeNumber(tokens, 0xff, PROTOCOLS));
  const bitmap: number[] = [];
  while (tokens.more) {
    const port = takeNumber(tokens, 0xffff, SERVICES);
    bitmap[port >> 3] |= 0x80 >> (port & 7);
  }
  out.append(Uint8Array.from(bitmap));
});

/** RFC 8005 §5, §6: both lengths come first on the wire, and neither is in the text. */
export const hostIdentity = (server: Field): Field =>
  readOnly(
    (tokens, out) => {
      const algorithm = takeNumber(tokens, 0xff);
      const tag = fromHex(tokens.takeText());
      if (!tag?.length || tag.length > 255) throw tokens.refuse("is not a HIT", "write pairs of hexadecimal digits");
      out.append(Uint8Array.of(tag.length, algorithm, 0, 0, ...tag));
      const keyAt = out.length;
      tokens.take();
      writeBase64(tokens, out, tokens.start);
      writeU16(out.bytes, 2, out.length - keyAt);
      while (tokens.more) server.parse(tokens, out);
    },
    (rdata) => (rdata.length < 4 ? 4 : Math.max(rdata.length, 4 + rdata[0] + readU16(rdata, 2))),
  );

/** RFC 8777 §4.2, §4.3: the discovery bit and the relay's type share a byte. */
export const relay = readOnly((tokens, out) => {
  const discovery = takeNumber(tokens, 1);
  const type = takeNumber(tokens, 3);
  out.u8((discovery << 7) | type);
  gatewayOfType(type).parse(tokens, out);
});

export const base64OrDash = readOnly((tokens, out) => tokens.takeIf("-") || base64.parse(tokens, out));

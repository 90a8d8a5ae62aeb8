import { type Address, type AddressRange, formatAddress, parseAddress, subnetOf } from "../../../engine/address.ts";
import { compareBytes } from "../../../engine/bytes.ts";
import { InputError } from "../../../engine/problem.ts";
import type { Kind } from "../declaration.ts";
import { quote } from "../wording.ts";

export interface Endpoint {
  /** An IP address in its shortest form. */
  readonly host: string;
  readonly port: number;
}

function readAddress(text: string, fix: string): Address {
  const address = parseAddress(text);
  if (address) return address;
  throw new InputError({ cause: `${quote(text)} is not an IP address`, fix });
}

/** Splits "host@port". */
export function splitPort(text: string, defaultPort: number): Endpoint {
  const at = text.lastIndexOf("@");
  if (at < 0) return { host: text, port: defaultPort };
  const port = text.slice(at + 1);
  if (/^\d+$/.test(port) && Number(port) <= 65535) return { host: text.slice(0, at), port: Number(port) };
  throw new InputError({ cause: `${quote(port)} is not a port`, fix: 'write 0 to 65535 after the "@"' });
}

export function endpoint(defaultPort: number): Kind<Endpoint> {
  return {
    syntax: "address[@port]",
    parse(text) {
      const { host, port } = splitPort(text, defaultPort);
      // RFC 4007 §11: a link-local address carries its interface after "%".
      const [, bare = host, device = ""] = /^([^%]*:[^%:]*)(%[\w.-]+)$/.exec(host) ?? [];
      return { host: formatAddress(readAddress(bare, "write it as 192.0.2.1@53 or 2001:db8::1@53")) + device, port };
    },
  };
}

export const addressRange: Kind<AddressRange> = {
  syntax: "address[/prefix] | address-address",
  parse(text) {
    const fix = "write it as 192.0.2.1, 192.0.2.0/24 or 192.0.2.1-192.0.2.9";
    const [, start, separator, end] = /^([^/-]*)([/-]?)(.*)$/s.exec(text) ?? [];
    const first = readAddress(start.trim(), fix);
    if (separator === "") return { first, last: first };
    if (separator === "/") {
      const bits = 8 * first.length;
      if (/^\d+$/.test(end) && Number(end) <= bits) return subnetOf(first, Number(end));
      throw new InputError({ cause: `${quote(end)} is not a prefix length`, fix: `write 0 to ${bits} after the "/"` });
    }
    const last = readAddress(end.trim(), fix);
    if (first.length === last.length && compareBytes(first, last) <= 0) return { first, last };
    throw new InputError({
      cause: `${quote(text)} is not a range`,
      fix: "write two addresses of one family, the lower first",
    });
  },
};

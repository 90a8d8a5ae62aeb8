// RFC 9462: a client that knows only our address asks `_dns.resolver.arpa` where we answer with encryption.
import { X509Certificate } from "node:crypto";
import { hostname } from "node:os";

import type { Address } from "../../engine/address.ts";
import { parsePeerAddress } from "../../engine/address.ts";
import { concatBytes, toHex } from "../../engine/bytes.ts";
import type { Designation } from "../../engine/forward/local-zones.ts";
import type { Name } from "../../engine/name.ts";
import { parseName } from "../../engine/name.ts";
import { Class, Type } from "../../engine/protocol.ts";
import type { Config } from "../../schema/config/config.ts";
import { readPem } from "../platform/files/read.ts";

const TTL = 300;
/** RFC 9460 §14.3.2 and RFC 9461 §5. */
const Key = { ALPN: 1, PORT: 3, IPV4_HINT: 4, IPV6_HINT: 6, DOH_PATH: 7 } as const;
const OWNER = parseName("_dns.resolver.arpa");
const PROTOCOLS = [
  ["listen-https", "h2"],
  ["listen-tls", "dot"],
  ["listen-quic", "doq"],
] as const;
const utf8 = new TextEncoder();

/** `asked` is our address that the client used, which stands for a listener on every address. */
export type Designate = (asked: Address | undefined) => Designation;

export function designator({ server }: Config): Designate | undefined {
  const listeners = PROTOCOLS.flatMap(([option, alpn]) =>
    [...Map.groupBy(server[option], ({ port }) => port)].map(([port, places]) => ({ alpn, port, places })),
  );
  const target = listeners.length > 0 ? targetName(server) : undefined;
  if (target === undefined) return undefined;
  return (asked) => {
    const known = new Map<string, Address>();
    const answers = listeners.map(({ alpn, port, places }, i) => {
      const addresses = places.flatMap(({ host }) => reachableAt(host, asked));
      for (const address of addresses) known.set(toHex(address), address);
      const hints = (length: number): Uint8Array =>
        concatBytes(addresses.filter((address) => address.length === length));
      const parameters = [
        parameter(Key.ALPN, Uint8Array.of(alpn.length, ...utf8.encode(alpn))),
        parameter(Key.PORT, u16(port)),
        parameter(Key.IPV4_HINT, hints(4)),
        parameter(Key.IPV6_HINT, hints(16)),
        parameter(Key.DOH_PATH, utf8.encode(alpn === "h2" ? "/dns-query{?dns}" : "")),
      ];
      return {
        owner: OWNER,
        type: Type.SVCB,
        class: Class.IN,
        ttl: TTL,
        rdata: concatBytes([u16(i + 1), target, ...parameters]),
      };
    });
    const additionals = [...known.values()].map((rdata) => ({
      owner: target,
      type: rdata.length === 4 ? Type.A : Type.AAAA,
      class: Class.IN,
      ttl: TTL,
      rdata,
    }));
    return { answers, additionals };
  };
}

function reachableAt(host: string, asked: Address | undefined): Address[] {
  const isSpecific = (address: Address): boolean => address.some((byte) => byte !== 0);
  const bound = parsePeerAddress(host);
  if (bound && isSpecific(bound)) return [bound];
  return asked && asked.length === bound?.length && isSpecific(asked) ? [asked] : [];
}

/** The certificate's first whole host name. A client checks its addresses (§4.2), so without one any name will do. */
function targetName(server: Config["server"]): Name | undefined {
  try {
    const { subjectAltName = "" } = new X509Certificate(readPem("server.cert-file", server["cert-file"] ?? ""));
    return parseName(/(?:^|, )DNS:([\w.-]+)(?:,|$)/.exec(subjectAltName)?.[1] ?? hostname());
  } catch {
    // The listeners report a certificate that cannot be used.
    return undefined;
  }
}

function u16(value: number): Uint8Array {
  return Uint8Array.of(value >> 8, value);
}

/** Nothing for an empty value. */
function parameter(key: number, value: Uint8Array): Uint8Array {
  return value.length === 0 ? value : concatBytes([u16(key), u16(value.length), value]);
}

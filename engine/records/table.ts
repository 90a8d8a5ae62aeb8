// Every record type we know, one row each. Any other type is opaque bytes (RFC 3597).

import { Type } from "../protocol.ts";
import type { Field } from "./field.ts";
import { gateway, ipv4, ipv6, prefixList } from "./fields/addresses.ts";
import { base64, base64Unless, hashedName, hex, hexGroups, opaqueRest, salt } from "./fields/binary.ts";
import { location } from "./fields/location.ts";
import { name } from "./fields/names.ts";
import { algorithm, certificateType, dsyncScheme, duration, timestamp, u8, u16, u32 } from "./fields/numbers.ts";
import { base64OrDash, hostIdentity, nsapAddress, optionalString, relay, services } from "./fields/rare.ts";
import { serviceParams } from "./fields/service-params.ts";
import { longString, string, strings, tag } from "./fields/strings.ts";
import { typeBitmap, typeCode } from "./fields/type-lists.ts";
import { TypeNames } from "./type-names.ts";

interface Row {
  readonly code: number;
  readonly fields: Record<string, Field>;
  /** Read by name but printed in generic form, the only one that Knot loads. */
  readonly generic?: boolean;
  /** How many leading fields the server cannot do without, if more than those up to the last name. */
  readonly essential?: number;
}

export const TYPE_NAMES = new TypeNames();

const compressed = name({ compress: true, lower: true });
const lowered = name({ lower: true });
const verbatim = name();
const types = typeBitmap(TYPE_NAMES);
const ilnp64 = hexGroups("2001:0DB8:1140:1000");

/** A name that no part of the server reads, so that malformed data of its type is carried as it is. */
const unreadName: Field = { ...verbatim, name: undefined };
const soaTimes = { refresh: duration, retry: duration, expire: duration, minimum: duration };
const signature = {
  typeCovered: typeCode(TYPE_NAMES),
  algorithm,
  labels: u8,
  originalTtl: u32,
  expiration: timestamp,
  inception: timestamp,
  keyTag: u16,
  signer: lowered,
  signature: base64,
};
const key = { flags: u16, protocol: u8, algorithm, publicKey: base64 };
const keyDigest = { keyTag: u16, algorithm, digestType: u8, digest: hex };
const naptrRule = { flags: string, services: string, regexp: string, replacement: lowered };
const hashing = { hashAlgorithm: u8, flags: u8, iterations: u16, salt };
const association = { usage: u8, selector: u8, matchingType: u8, data: hex };
const digitalObject = { enterprise: u32, type: u32, location: u8, mediaType: string, data: base64OrDash };
const service = { priority: u16, target: verbatim, parameterList: serviceParams };
/** RFC 2535 §3.1.2: both top flags set. */
const keyUnlessNone = base64Unless((rdata) => rdata[0] >= 0xc0);
/** RFC 4025 §2.4: algorithm 0. */
const ipsecKey = base64Unless((rdata) => rdata[2] === 0);

const ROWS: Record<string, Row> = {
  // RFC 1035 §3.3, §3.4
  A: { code: 1, fields: { address: ipv4 }, essential: 1 },
  NS: { code: 2, fields: { host: compressed } },
  MD: { code: 3, fields: { host: compressed }, generic: true },
  MF: { code: 4, fields: { host: compressed }, generic: true },
  CNAME: { code: 5, fields: { target: compressed } },
  SOA: { code: 6, fields: { primary: compressed, mailbox: compressed, serial: u32, ...soaTimes }, essential: 7 },
  MB: { code: 7, fields: { host: compressed }, generic: true },
  MG: { code: 8, fields: { mailbox: compressed }, generic: true },
  MR: { code: 9, fields: { mailbox: compressed }, generic: true },
  WKS: { code: 11, fields: { address: ipv4, services }, generic: true },
  PTR: { code: 12, fields: { target: compressed } },
  HINFO: { code: 13, fields: { cpu: string, os: string } },
  MINFO: { code: 14, fields: { mailbox: compressed, errorMailbox: compressed } },
  MX: { code: 15, fields: { preference: u16, exchange: compressed } },
  TXT: { code: 16, fields: { text: strings } },

  RP: { code: 17, fields: { mailbox: lowered, textOwner: lowered } }, // RFC 1183 §2.2
  AFSDB: { code: 18, fields: { subtype: u16, host: lowered } }, // RFC 1183 §1
  X25: { code: 19, fields: { address: string }, generic: true }, // RFC 1183 §3.1
  ISDN: { code: 20, fields: { address: string, subaddress: optionalString }, generic: true }, // RFC 1183 §3.2
  RT: { code: 21, fields: { preference: u16, host: lowered } }, // RFC 1183 §3.3
  NSAP: { code: 22, fields: { address: nsapAddress }, generic: true }, // RFC 1706 §5
  "NSAP-PTR": { code: 23, fields: { target: unreadName }, generic: true }, // RFC 1348
  SIG: { code: 24, fields: signature, generic: true }, // RFC 2535 §4.1
  KEY: { code: 25, fields: { ...key, publicKey: keyUnlessNone } }, // RFC 2535 §3.1
  PX: { code: 26, fields: { preference: u16, map822: lowered, mapx400: lowered }, generic: true }, // RFC 2163 §4
  GPOS: { code: 27, fields: { longitude: string, latitude: string, altitude: string }, generic: true }, // RFC 1712
  AAAA: { code: 28, fields: { address: ipv6 }, essential: 1 }, // RFC 3596 §2
  LOC: { code: 29, fields: { position: location } }, // RFC 1876
  NXT: { code: 30, fields: { next: lowered, bitmap: opaqueRest }, generic: true }, // RFC 2535 §5.2
  EID: { code: 31, fields: { identifier: hex }, generic: true },
  NIMLOC: { code: 32, fields: { locator: hex }, generic: true },
  SRV: { code: 33, fields: { priority: u16, weight: u16, port: u16, target: lowered } }, // RFC 2782
  NAPTR: { code: 35, fields: { order: u16, preference: u16, ...naptrRule } }, // RFC 3403 §4.1
  KX: { code: 36, fields: { preference: u16, exchanger: lowered } }, // RFC 2230 §3.1
  CERT: { code: 37, fields: { type: certificateType, keyTag: u16, algorithm, certificate: base64 } }, // RFC 4398 §2
  DNAME: { code: 39, fields: { target: lowered } }, // RFC 6672 §2.1
  APL: { code: 42, fields: { list: prefixList } }, // RFC 3123
  DS: { code: 43, fields: keyDigest }, // RFC 4034 §5
  SSHFP: { code: 44, fields: { algorithm: u8, type: u8, fingerprint: hex } }, // RFC 4255 §3
  IPSECKEY: { code: 45, fields: { precedence: u8, gatewayType: u8, algorithm: u8, gateway, key: ipsecKey } }, // RFC 4025
  RRSIG: { code: 46, fields: signature }, // RFC 4034 §3
  NSEC: { code: 47, fields: { next: verbatim, bitmap: types } }, // RFC 4034 §4; case kept: RFC 6840 §5.1
  DNSKEY: { code: 48, fields: key }, // RFC 4034 §2
  DHCID: { code: 49, fields: { digest: base64 } }, // RFC 4701 §3
  NSEC3: { code: 50, fields: { ...hashing, nextHash: hashedName, bitmap: types }, essential: 5 }, // RFC 5155 §3
  NSEC3PARAM: { code: 51, fields: hashing, essential: 4 }, // RFC 5155 §4
  TLSA: { code: 52, fields: association }, // RFC 6698 §2
  SMIMEA: { code: 53, fields: association }, // RFC 8162 §2
  HIP: { code: 55, fields: { identity: hostIdentity(verbatim) }, generic: true }, // RFC 8005 §5
  NINFO: { code: 56, fields: { text: strings }, generic: true },
  RKEY: { code: 57, fields: key, generic: true },
  TALINK: { code: 58, fields: { previous: unreadName, next: unreadName }, generic: true },
  CDS: { code: 59, fields: keyDigest }, // RFC 7344 §3.1
  CDNSKEY: { code: 60, fields: key }, // RFC 7344 §3.2
  OPENPGPKEY: { code: 61, fields: { publicKey: base64 } }, // RFC 7929 §2
  CSYNC: { code: 62, fields: { serial: u32, flags: u16, bitmap: types } }, // RFC 7477 §2
  ZONEMD: { code: 63, fields: { serial: u32, scheme: u8, hashAlgorithm: u8, digest: hex } }, // RFC 8976 §2
  SVCB: { code: 64, fields: service }, // RFC 9460 §2
  HTTPS: { code: 65, fields: service }, // RFC 9460 §9
  DSYNC: { code: 66, fields: { type: typeCode(TYPE_NAMES), scheme: dsyncScheme, port: u16, target: unreadName } }, // RFC 9859 §2
  HHIT: { code: 67, fields: { data: base64 }, generic: true }, // RFC 9886 §5.1
  BRID: { code: 68, fields: { data: base64 }, generic: true }, // RFC 9886 §5.2
  SPF: { code: 99, fields: { text: strings } }, // RFC 4408 §3.1.1
  NID: { code: 104, fields: { preference: u16, node: ilnp64 } }, // RFC 6742 §2.1
  L32: { code: 105, fields: { preference: u16, locator: ipv4 } }, // RFC 6742 §2.2
  L64: { code: 106, fields: { preference: u16, locator: ilnp64 } }, // RFC 6742 §2.3
  LP: { code: 107, fields: { preference: u16, target: verbatim } }, // RFC 6742 §2.4
  EUI48: { code: 108, fields: { address: hexGroups("00-00-5E-00-53-2A") } }, // RFC 7043 §3
  EUI64: { code: 109, fields: { address: hexGroups("00-00-5E-EF-10-00-00-2A") } }, // RFC 7043 §4
  URI: { code: 256, fields: { priority: u16, weight: u16, target: longString } }, // RFC 7553 §4
  CAA: { code: 257, fields: { flags: u8, tag, value: longString } }, // RFC 8659 §4.1
  AVC: { code: 258, fields: { text: strings }, generic: true },
  DOA: { code: 259, fields: digitalObject, generic: true },
  AMTRELAY: { code: 260, fields: { precedence: u8, relay }, generic: true }, // RFC 8777 §4
  RESINFO: { code: 261, fields: { text: strings } }, // RFC 9606 §4
  WALLET: { code: 262, fields: { text: strings } },
  CLA: { code: 263, fields: { text: strings }, generic: true },
  TA: { code: 32768, fields: keyDigest, generic: true },
  DLV: { code: 32769, fields: keyDigest, generic: true }, // RFC 4431 §2
  ALIAS: { code: 65401, fields: { target: verbatim } }, // A private type, numbered as in PowerDNS
};

/** Types with a name but no text form. */
const OTHER_TYPES = {
  NULL: 10,
  ATMA: 34,
  A6: 38,
  SINK: 40,
  UINFO: 100,
  UID: 101,
  GID: 102,
  UNSPEC: 103,
  IPN: 264,
  ...Type,
};

export interface RecordType {
  readonly code: number;
  readonly name: string;
  readonly generic: boolean;
  readonly fields: readonly Field[];
  /** How many leading fields must be well formed for the record to be carried at all. */
  readonly essential: number;
  /** What messages call each field: "MX preference". */
  readonly labels: readonly string[];
}

export const RECORD_TYPES: ReadonlyMap<number, RecordType> = new Map(
  Object.entries(ROWS).map(([name, row]) => {
    const fields = Object.values(row.fields);
    const { code, generic = false, essential = fields.findLastIndex((field) => field.name) + 1 } = row;
    const labels = Object.keys(row.fields).map((key) => `${name} ${key.replace(/[A-Z]/g, " $&").toLowerCase()}`);
    return [code, { code, name, generic, fields, essential, labels }];
  }),
);

for (const { name, code, generic } of RECORD_TYPES.values()) TYPE_NAMES.add(name, code, { printed: !generic });
for (const [name, code] of Object.entries(OTHER_TYPES)) {
  if (!RECORD_TYPES.has(code)) TYPE_NAMES.add(name, code, { printed: name in Type });
}

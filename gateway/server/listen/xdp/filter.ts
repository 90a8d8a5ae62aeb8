import type { Address } from "../../../../engine/address.ts";
import { viewOf, writeU16 } from "../../../../engine/bytes.ts";
import {
  add,
  and,
  assemble,
  type Code,
  call,
  exit,
  jump,
  jumpIf,
  load,
  loadMap,
  move,
  type Register,
  store,
} from "./assembler.ts";
import {
  Ethernet,
  EtherType,
  Ipv4,
  Ipv6,
  IS_FRAGMENT,
  MAX_VLAN_TAGS,
  Ports,
  Protocol,
  Udp,
  VLAN_TAG_BYTES,
} from "./headers.ts";

// The program that the kernel runs on each frame of a device. It gives us those for an address and port that we
// serve, and leaves all others to the kernel as they are.

export interface FilterSettings {
  readonly mac: Uint8Array;
  readonly udp: boolean;
  readonly tcp: boolean;
  readonly routeCheck: boolean;
  readonly longestFrame: number;
  /** The file descriptor of a map with a `placeKey` for each place that we serve, and each `OWN_ADDRESS`. */
  readonly places: number;
  /** That of a map from queue to socket. */
  readonly sockets: number;
}

/** In place of a port: the host has this address. */
export const OWN_ADDRESS = 0;
const Key = { ADDRESS: 0, PORT: 16, ADDRESS_BYTES: 18, BYTES: 20 } as const;

export function placeKey(address: Address, port: number): Uint8Array {
  const key = new Uint8Array(Key.BYTES);
  key.set(address, Key.ADDRESS);
  writeU16(key, Key.PORT, port);
  key[Key.ADDRESS_BYTES] = address.length;
  return key;
}

// From linux/bpf.h: struct xdp_md, struct bpf_fib_lookup, and their numbers.
const Context = { DATA: 0, DATA_END: 4, DEVICE: 12, QUEUE: 16 } as const;
const Lookup = { FAMILY: 0, DEVICE: 8, SOURCE: 16, DESTINATION: 32, NEXT_HOP_MAC: 58, BYTES: 64 } as const;
const Found = { ROUTE: 0, BLACKHOLE: 1, UNREACHABLE: 2, PROHIBITED: 3 } as const;
const Helper = { MAP_LOOKUP: 1, REDIRECT_MAP: 51, FIB_LOOKUP: 69 } as const;
const Action = { DROP: 1, PASS: 2 } as const;
const Family = { IPV4: 2, IPV6: 10 } as const;
const LOOPBACK_DEVICE = 1;

const CONTEXT = "r6";
/** Moved past any VLAN tags, so that the offsets of an untagged frame hold from the type on. */
const FRAME = "r7";
const END = "r8";
const STACK = "r10";
const KEY_AT = -24;
const LOOKUP_AT = KEY_AT - Lookup.BYTES;
const IP_AT = Ethernet.BYTES;

type Ip = typeof Ipv4 | typeof Ipv6;

/** What a load makes of these 16 bits in network order. */
const asLoaded = (value: number): number => ((value & 0xff) << 8) | (value >> 8);
const pointTo = (to: Register, base: Register, offset: number): Code => [move(to, base), add(to, offset)];
const passUnlessItHas = (bytes: number): Code => [pointTo("r1", FRAME, bytes), jumpIf("r1", ">", END, "pass")];
const passIfItHas = (bytes: number): Code => [pointTo("r1", FRAME, bytes), jumpIf("r1", "<=", END, "pass")];
const inPairs = (bytes: number, each: (at: number) => Code): Code =>
  Array.from({ length: bytes / 2 }, (_, pair) => each(2 * pair));
const clear = (at: number, bytes: number): Code =>
  Array.from({ length: bytes / 4 }, (_, word) => store(4, STACK, at + 4 * word, 0));

function copy(from: Register, fromAt: number, to: Register, toAt: number, bytes: number): Code {
  return inPairs(bytes, (at) => [load("r1", 2, from, fromAt + at), store(2, to, toAt + at, "r1")]);
}

export function filterProgram(settings: FilterSettings): Uint8Array {
  const mac = viewOf(settings.mac);
  return assemble([
    move(CONTEXT, "r1"),
    load(FRAME, 4, CONTEXT, Context.DATA),
    load(END, 4, CONTEXT, Context.DATA_END),
    passUnlessItHas(Ethernet.BYTES + MAX_VLAN_TAGS * VLAN_TAG_BYTES),
    inPairs(Ethernet.MAC_BYTES, (at) => [
      load("r1", 2, FRAME, at),
      jumpIf("r1", "!=", mac.getUint16(at, true), "pass"),
    ]),
    // A route through a VLAN leaves by that VLAN's own device, so with the check on, those frames are the kernel's.
    settings.routeCheck ? [] : Array.from({ length: MAX_VLAN_TAGS }, (_, tag) => skipVlanTag(`tag ${tag}`)),
    "untagged",
    load("r1", 2, FRAME, Ethernet.TYPE),
    jumpIf("r1", "==", asLoaded(EtherType.IPV6), "IPv6"),
    jumpIf("r1", "!=", asLoaded(EtherType.IPV4), "pass"),

    passUnlessItHas(IP_AT + Ipv4.BYTES + Udp.BYTES),
    load("r1", 1, FRAME, IP_AT),
    jumpIf("r1", "!=", Ipv4.FIRST_BYTE, "pass"),
    load("r1", 2, FRAME, IP_AT + Ipv4.FRAGMENT),
    jumpIf("r1", "&", asLoaded(IS_FRAGMENT), "pass"),
    passUnlessOurs(Ipv4, settings),
    jump("ours"),

    "IPv6",
    passUnlessItHas(IP_AT + Ipv6.BYTES + Udp.BYTES),
    load("r1", 1, FRAME, IP_AT),
    and("r1", 0xf0),
    jumpIf("r1", "!=", Ipv6.FIRST_BYTE, "pass"),
    passUnlessOurs(Ipv6, settings),

    "ours",
    settings.routeCheck ? checkRoute() : [],
    loadMap("r1", settings.sockets),
    load("r2", 4, CONTEXT, Context.QUEUE),
    // For a queue that was added after our start.
    move("r3", Action.PASS),
    call(Helper.REDIRECT_MAP),
    exit,

    "pass",
    move("r0", Action.PASS),
    exit,
  ]);
}

function skipVlanTag(label: string): Code {
  return [
    load("r1", 2, FRAME, Ethernet.TYPE),
    jumpIf("r1", "==", asLoaded(EtherType.VLAN), label),
    jumpIf("r1", "!=", asLoaded(EtherType.OUTER_VLAN), "untagged"),
    label,
    add(FRAME, VLAN_TAG_BYTES),
  ];
}

function passUnlessOurs(ip: Ip, { udp, tcp, places, routeCheck, longestFrame }: FilterSettings): Code {
  const taken = `protocol after ${ip.BYTES} bytes`;
  // A segment that is too long is better lost: the kernel does not know its connection, and would reset it.
  const tooLong = longestFrame - MAX_VLAN_TAGS * VLAN_TAG_BYTES + 1;
  const lookUp = (addressAt: number): Code => [
    copy(FRAME, IP_AT + addressAt, STACK, KEY_AT + Key.ADDRESS, ip.ADDRESS_BYTES),
    loadMap("r1", places),
    pointTo("r2", STACK, KEY_AT),
    call(Helper.MAP_LOOKUP),
    move("r1", 0),
  ];
  return [
    load("r1", 1, FRAME, IP_AT + ip.PROTOCOL),
    tcp ? jumpIf("r1", "==", Protocol.TCP, taken) : [],
    udp ? [jumpIf("r1", "!=", Protocol.UDP, "pass"), passIfItHas(tooLong)] : jump("pass"),
    taken,
    clear(KEY_AT, Key.BYTES),
    store(1, STACK, KEY_AT + Key.ADDRESS_BYTES, ip.ADDRESS_BYTES),
    load("r1", 2, FRAME, IP_AT + ip.BYTES + Ports.DESTINATION),
    jumpIf("r1", "==", OWN_ADDRESS, "pass"),
    store(2, STACK, KEY_AT + Key.PORT, "r1"),
    lookUp(ip.DESTINATION),
    jumpIf("r0", "==", "r1", "pass"),
    // An ACL may trust the host's own addresses. Whether a frame can come from one is for the kernel to say.
    store(2, STACK, KEY_AT + Key.PORT, OWN_ADDRESS),
    lookUp(ip.SOURCE),
    jumpIf("r0", "!=", "r1", "pass"),
    routeCheck ? describeReply(ip) : [],
  ];
}

function describeReply(ip: Ip): Code {
  return [
    clear(LOOKUP_AT, Lookup.BYTES),
    store(1, STACK, LOOKUP_AT + Lookup.FAMILY, ip === Ipv4 ? Family.IPV4 : Family.IPV6),
    store(4, STACK, LOOKUP_AT + Lookup.DEVICE, LOOPBACK_DEVICE),
    copy(FRAME, IP_AT + ip.DESTINATION, STACK, LOOKUP_AT + Lookup.SOURCE, ip.ADDRESS_BYTES),
    copy(FRAME, IP_AT + ip.SOURCE, STACK, LOOKUP_AT + Lookup.DESTINATION, ip.ADDRESS_BYTES),
  ];
}

/** A reply goes to the MAC address that its query came from, so the next hop's is written there. */
function checkRoute(): Code {
  return [
    move("r1", CONTEXT),
    pointTo("r2", STACK, LOOKUP_AT),
    move("r3", Lookup.BYTES),
    move("r4", 0),
    call(Helper.FIB_LOOKUP),
    jumpIf("r0", "==", Found.ROUTE, "routed"),
    // Such as a next hop whose MAC address the kernel has yet to ask for.
    jumpIf("r0", ">", Math.max(Found.BLACKHOLE, Found.UNREACHABLE, Found.PROHIBITED), "pass"),
    move("r0", Action.DROP),
    exit,
    "routed",
    load("r1", 4, STACK, LOOKUP_AT + Lookup.DEVICE),
    load("r2", 4, CONTEXT, Context.DEVICE),
    jumpIf("r1", "!=", "r2", "pass"),
    copy(STACK, LOOKUP_AT + Lookup.NEXT_HOP_MAC, FRAME, Ethernet.SOURCE, Ethernet.MAC_BYTES),
  ];
}

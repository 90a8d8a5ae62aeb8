import type { Address } from "../../../../engine/address.ts";
import {
  addToChecksum,
  copyBytes,
  Ethernet,
  EtherType,
  Ipv4,
  Ipv6,
  IS_FRAGMENT,
  MAX_VLAN_TAGS,
  Ports,
  Protocol,
  Tcp,
  Udp,
  VLAN_TAG_BYTES,
} from "./headers.ts";
import { addressesOf, pseudoHeaderSum, ROUTE_BYTES, type Route, RouteAt } from "./route.ts";

/** Where `readFrame` puts what it finds, so that it need not allocate. */
export class Packet {
  transport: "udp" | "tcp" = "udp";
  address: Address;
  port = 0;
  local: Address;
  localPort = 0;
  readonly xdp = true;
  readonly route: Route = new DataView(new ArrayBuffer(ROUTE_BYTES));
  /** In the view that was read: the UDP or TCP header, and what it carries. */
  headerAt = 0;
  payloadAt = 0;
  end = 0;
  readonly #ipv4 = addressesOf(this.route, Ipv4.ADDRESS_BYTES);
  readonly #ipv6 = addressesOf(this.route, Ipv6.ADDRESS_BYTES);

  constructor() {
    this.address = this.#ipv4.address;
    this.local = this.#ipv4.local;
  }

  takeAddresses(view: DataView, sourceAt: number, bytes: number): void {
    const { address, local } = bytes === Ipv4.ADDRESS_BYTES ? this.#ipv4 : this.#ipv6;
    this.address = address;
    this.local = local;
    this.route.setUint8(RouteAt.ADDRESS_BYTES, bytes);
    copyBytes(view, sourceAt + bytes, this.route, RouteAt.ADDRESSES, bytes);
    copyBytes(view, sourceAt, this.route, RouteAt.ADDRESSES + bytes, bytes);
  }
}

const NOT_READ = -1;

/** Whether these bytes are a whole, undamaged UDP datagram or TCP segment, from a sender that can be answered. */
export function readFrame(view: DataView, start: number, length: number, packet: Packet): boolean {
  const end = start + length;
  if (length < Ethernet.BYTES + Ipv4.BYTES) return false;
  let typeAt = start + Ethernet.TYPE;
  for (let tags = 0; tags < MAX_VLAN_TAGS && isVlanTag(view.getUint16(typeAt)); tags++) typeAt += VLAN_TAG_BYTES;
  const type = view.getUint16(typeAt);
  const ipAt = typeAt + 2;
  let protocol = NOT_READ;
  if (type === EtherType.IPV4) protocol = readIpv4(view, ipAt, end, packet);
  else if (type === EtherType.IPV6) protocol = readIpv6(view, ipAt, end, packet);
  const isWhole =
    protocol === Protocol.UDP ? readUdp(view, packet) : protocol === Protocol.TCP && readTcp(view, packet);
  const isFromGroup = (view.getUint8(start + Ethernet.SOURCE) & 1) !== 0;
  if (!isWhole || isFromGroup) return false;

  const { route, headerAt } = packet;
  packet.port = view.getUint16(headerAt + Ports.SOURCE);
  packet.localPort = view.getUint16(headerAt + Ports.DESTINATION);
  route.setUint16(RouteAt.PORTS + Ports.SOURCE, packet.localPort);
  route.setUint16(RouteAt.PORTS + Ports.DESTINATION, packet.port);
  route.setUint8(RouteAt.LINK_BYTES, ipAt - start);
  copyBytes(view, start + Ethernet.SOURCE, route, RouteAt.LINK + Ethernet.DESTINATION, Ethernet.MAC_BYTES);
  copyBytes(view, start + Ethernet.DESTINATION, route, RouteAt.LINK + Ethernet.SOURCE, Ethernet.MAC_BYTES);
  copyBytes(view, start + Ethernet.TYPE, route, RouteAt.LINK + Ethernet.TYPE, ipAt - start - Ethernet.TYPE);
  return packet.port !== 0;
}

function isVlanTag(type: number): boolean {
  return type === EtherType.VLAN || type === EtherType.OUTER_VLAN;
}

/** Returns the protocol. */
function readIpv4(view: DataView, at: number, frameEnd: number, packet: Packet): number {
  packet.headerAt = at + Ipv4.BYTES;
  if (packet.headerAt > frameEnd || view.getUint8(at) !== Ipv4.FIRST_BYTE) return NOT_READ;
  packet.end = at + view.getUint16(at + Ipv4.LENGTH);
  if (packet.end > frameEnd || (view.getUint16(at + Ipv4.FRAGMENT) & IS_FRAGMENT) !== 0) return NOT_READ;
  if (addToChecksum(0, view, at, packet.headerAt) !== 0xffff) return NOT_READ;
  // RFC 1122 §3.2.1.3: nothing on a link comes from "this network", loopback, a group or broadcast.
  const network = view.getUint8(at + Ipv4.SOURCE);
  if (network === 0 || network === 127 || network >> 4 === 0xe || view.getInt32(at + Ipv4.SOURCE) === -1)
    return NOT_READ;
  packet.takeAddresses(view, at + Ipv4.SOURCE, Ipv4.ADDRESS_BYTES);
  return view.getUint8(at + Ipv4.PROTOCOL);
}

function readIpv6(view: DataView, at: number, frameEnd: number, packet: Packet): number {
  packet.headerAt = at + Ipv6.BYTES;
  if (packet.headerAt > frameEnd || (view.getUint8(at) & 0xf0) !== Ipv6.FIRST_BYTE) return NOT_READ;
  packet.end = packet.headerAt + view.getUint16(at + Ipv6.LENGTH);
  // RFC 4291 §2.5, §2.7: ::/64 has the unspecified, loopback and IPv4-mapped addresses, and ff00::/8 the groups.
  const isInternal = view.getInt32(at + Ipv6.SOURCE) === 0 && view.getInt32(at + Ipv6.SOURCE + 4) === 0;
  if (packet.end > frameEnd || isInternal || view.getUint8(at + Ipv6.SOURCE) === 0xff) return NOT_READ;
  packet.takeAddresses(view, at + Ipv6.SOURCE, Ipv6.ADDRESS_BYTES);
  return view.getUint8(at + Ipv6.PROTOCOL);
}

function readUdp(view: DataView, packet: Packet): boolean {
  const { headerAt } = packet;
  packet.transport = "udp";
  packet.payloadAt = headerAt + Udp.BYTES;
  if (packet.payloadAt > packet.end) return false;
  const end = headerAt + view.getUint16(headerAt + Udp.LENGTH);
  if (end < packet.payloadAt || end > packet.end) return false;
  packet.end = end;
  // RFC 8200 §8.1: only IPv4 lets a sender leave the checksum out.
  if (view.getUint16(headerAt + Udp.CHECKSUM) === 0) return packet.address.length === Ipv4.ADDRESS_BYTES;
  return hasRightChecksum(view, packet, Protocol.UDP, Udp.CHECKSUM);
}

function readTcp(view: DataView, packet: Packet): boolean {
  const { headerAt, end } = packet;
  packet.transport = "tcp";
  if (headerAt + Tcp.BYTES > end) return false;
  packet.payloadAt = headerAt + 4 * (view.getUint8(headerAt + Tcp.DATA_OFFSET) >> 4);
  if (packet.payloadAt < headerAt + Tcp.BYTES || packet.payloadAt > end) return false;
  return hasRightChecksum(view, packet, Protocol.TCP, Tcp.CHECKSUM);
}

function hasRightChecksum(view: DataView, { route, headerAt, end }: Packet, protocol: number, field: number): boolean {
  const pseudoHeader = pseudoHeaderSum(route, protocol, end - headerAt);
  // A sender on the same host, behind veth or virtio, writes this much and leaves the rest to a card that never comes.
  if (view.getUint16(headerAt + field) === pseudoHeader) return true;
  return addToChecksum(pseudoHeader, view, headerAt, end) === 0xffff;
}

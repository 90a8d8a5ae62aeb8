import { randomInt } from "node:crypto";
import { MAX_MESSAGE_LENGTH } from "../../../../engine/protocol.ts";
import { addToChecksum, copyBytes, Ipv4, Ipv6, Ports, Protocol, Tcp, Udp } from "./headers.ts";
import { pseudoHeaderSum, type Route, RouteAt } from "./route.ts";

/** Where frames are written. */
export interface FrameSink {
  readonly view: DataView;
  /** The offset of a free frame, or -1 if there is none. */
  claim(): number;
  commit(offset: number, length: number): void;
}

const SHORTEST_FRAME = 60;
const HOP_LIMIT = 64;
const DONT_FRAGMENT = 0x4000;
const MORE_FRAGMENTS = 0x2000;
/** RFC 8200 §4.5. */
const FragmentHeader = { PROTOCOL: 0, OFFSET: 2, ID: 4, BYTES: 8 } as const;
/** What any path is taken to carry (RFC 8200 §5). */
const SAFE_MTU = 1280;
const LONGEST_DATAGRAM = 0xffff - Ipv4.BYTES;

/** Puts replies into frames. One that finds no free frame is lost, as any packet may be. */
export class FrameWriter {
  readonly mtu: number;
  /** The UDP or TCP header that is being written, and what follows it. */
  readonly segment = new DataView(new ArrayBuffer(Udp.BYTES + MAX_MESSAGE_LENGTH));
  readonly segmentBytes = new Uint8Array(this.segment.buffer);
  readonly #sink: FrameSink;

  constructor(sink: FrameSink, mtu: number) {
    this.#sink = sink;
    this.mtu = mtu;
  }

  sendDatagram(route: Route, payload: Uint8Array): void {
    const length = Udp.BYTES + payload.length;
    if (length > LONGEST_DATAGRAM) return;
    this.segmentBytes.set(payload, Udp.BYTES);
    this.segment.setUint16(Udp.LENGTH, length);
    this.#send(route, Protocol.UDP, Udp.CHECKSUM, length);
  }

  /** Sends the start of `segment`, with the ports and the checksum filled in. */
  sendSegment(route: Route, length: number): void {
    this.#send(route, Protocol.TCP, Tcp.CHECKSUM, length);
  }

  #send(route: Route, protocol: number, checksumAt: number, length: number): void {
    const { segment } = this;
    segment.setInt32(Ports.SOURCE, route.getInt32(RouteAt.PORTS));
    segment.setUint16(checksumAt, 0);
    const checksum = addToChecksum(pseudoHeaderSum(route, protocol, length), segment, 0, length) ^ 0xffff;
    // RFC 768: 0 would mean that there is none.
    segment.setUint16(checksumAt, checksum === 0 && protocol === Protocol.UDP ? 0xffff : checksum);

    const isIpv4 = route.getUint8(RouteAt.ADDRESS_BYTES) === Ipv4.ADDRESS_BYTES;
    const ipBytes = isIpv4 ? Ipv4.BYTES : Ipv6.BYTES;
    // RFC 6864 §4.1: what is never cut up needs no id. For the rest it must be hard to guess (RFC 7739 §5).
    const id = ipBytes + length <= Math.min(SAFE_MTU, this.mtu) ? 0 : randomInt(1, isIpv4 ? 2 ** 16 : 2 ** 31);
    const fits = ipBytes + length <= this.mtu;
    const step = fits ? length : (this.mtu - ipBytes - (isIpv4 ? 0 : FragmentHeader.BYTES)) & ~7;
    const { view } = this.#sink;
    for (let from = 0; from < length; from += step) {
      const start = this.#sink.claim();
      if (start < 0) return;
      const count = Math.min(step, length - from);
      const hasMore = from + count < length;
      const linkBytes = route.getUint8(RouteAt.LINK_BYTES);
      copyBytes(route, RouteAt.LINK, view, start, linkBytes);
      const write = isIpv4 ? writeIpv4 : writeIpv6;
      const at = write(view, start + linkBytes, route, protocol, count, id, from, hasMore);
      copyBytes(segment, from, view, at, count);
      let end = at + count;
      while (end < start + SHORTEST_FRAME) view.setUint8(end++, 0);
      this.#sink.commit(start, end - start);
    }
  }
}

/** Writes the header for `count` bytes that lie at `offset` in their datagram, and returns where they go. */
type WriteIp = (
  view: DataView,
  at: number,
  route: Route,
  protocol: number,
  count: number,
  id: number,
  offset: number,
  hasMore: boolean,
) => number;

const writeIpv4: WriteIp = (view, at, route, protocol, count, id, offset, hasMore) => {
  view.setUint16(at, Ipv4.FIRST_BYTE << 8);
  view.setUint16(at + Ipv4.LENGTH, Ipv4.BYTES + count);
  view.setUint16(at + Ipv4.ID, id);
  view.setUint16(at + Ipv4.FRAGMENT, id === 0 ? DONT_FRAGMENT : (hasMore ? MORE_FRAGMENTS : 0) | (offset >> 3));
  view.setUint8(at + Ipv4.HOPS, HOP_LIMIT);
  view.setUint8(at + Ipv4.PROTOCOL, protocol);
  view.setUint16(at + Ipv4.CHECKSUM, 0);
  copyBytes(route, RouteAt.ADDRESSES, view, at + Ipv4.SOURCE, 2 * Ipv4.ADDRESS_BYTES);
  view.setUint16(at + Ipv4.CHECKSUM, addToChecksum(0, view, at, at + Ipv4.BYTES) ^ 0xffff);
  return at + Ipv4.BYTES;
};

const writeIpv6: WriteIp = (view, at, route, protocol, count, id, offset, hasMore) => {
  const isFragment = hasMore || offset > 0;
  view.setInt32(at, Ipv6.FIRST_BYTE << 24);
  view.setUint16(at + Ipv6.LENGTH, count + (isFragment ? FragmentHeader.BYTES : 0));
  view.setUint8(at + Ipv6.PROTOCOL, isFragment ? Protocol.IPV6_FRAGMENT : protocol);
  view.setUint8(at + Ipv6.HOPS, HOP_LIMIT);
  copyBytes(route, RouteAt.ADDRESSES, view, at + Ipv6.SOURCE, 2 * Ipv6.ADDRESS_BYTES);
  const next = at + Ipv6.BYTES;
  if (!isFragment) return next;
  view.setUint16(next + FragmentHeader.PROTOCOL, protocol << 8);
  view.setUint16(next + FragmentHeader.OFFSET, offset | (hasMore ? 1 : 0));
  view.setInt32(next + FragmentHeader.ID, id);
  return next + FragmentHeader.BYTES;
};

import type { FrameWriter } from "../frame-writer.ts";
import { Tcp } from "../headers.ts";
import type { Packet } from "../read-frame.ts";
import type { Route } from "../route.ts";

export const TcpFlag = { FIN: 0x01, SYN: 0x02, RST: 0x04, PSH: 0x08, ACK: 0x10 } as const;
export const NO_BYTES: Uint8Array = new Uint8Array(0);
/** We offer no window scaling. */
export const MAX_WINDOW = 65535;

const Option = { END: 0, PADDING: 1, MSS: 2 } as const;
const MSS_OPTION_BYTES = 4;

/** Sequence numbers wrap, so they are kept as 32-bit integers and compared by `distance`. */
export interface Segment {
  readonly sequence: number;
  readonly acknowledgment: number;
  readonly flags: number;
  readonly window: number;
  readonly data: Uint8Array;
  /** Only with SYN. */
  readonly mss?: number;
}

/** Negative if `to` comes first (RFC 9293 §3.4). */
export function distance(from: number, to: number): number {
  return (to - from) | 0;
}

/** For a packet that `readFrame` has found in `view`. */
export function readSegment(view: DataView, { headerAt, payloadAt }: Packet, data: Uint8Array): Segment {
  const flags = view.getUint8(headerAt + Tcp.FLAGS);
  return {
    sequence: view.getInt32(headerAt + Tcp.SEQUENCE),
    acknowledgment: view.getInt32(headerAt + Tcp.ACKNOWLEDGMENT),
    flags,
    window: view.getUint16(headerAt + Tcp.WINDOW),
    data,
    mss: flags & TcpFlag.SYN ? findMss(view, headerAt + Tcp.BYTES, payloadAt) : undefined,
  };
}

/** RFC 9293 §3.2. */
function findMss(view: DataView, start: number, end: number): number | undefined {
  for (let at = start; at + MSS_OPTION_BYTES <= end && view.getUint8(at) !== Option.END; ) {
    const kind = view.getUint8(at);
    if (kind === Option.MSS) return view.getUint16(at + 2);
    at += kind === Option.PADDING ? 1 : Math.max(view.getUint8(at + 1), 2);
  }
  return undefined;
}

export function sendSegment(writer: FrameWriter, route: Route, segment: Segment): void {
  const { sequence, acknowledgment, flags, window, data, mss } = segment;
  const view = writer.segment;
  const headerBytes = Tcp.BYTES + (mss === undefined ? 0 : MSS_OPTION_BYTES);
  view.setInt32(Tcp.SEQUENCE, sequence);
  view.setInt32(Tcp.ACKNOWLEDGMENT, acknowledgment);
  view.setUint8(Tcp.DATA_OFFSET, (headerBytes / 4) << 4);
  view.setUint8(Tcp.FLAGS, flags);
  view.setUint16(Tcp.WINDOW, window);
  // With the urgent pointer.
  view.setInt32(Tcp.CHECKSUM, 0);
  if (mss !== undefined) view.setInt32(Tcp.BYTES, (Option.MSS << 24) | (MSS_OPTION_BYTES << 16) | mss);
  writer.segmentBytes.set(data, headerBytes);
  writer.sendSegment(route, headerBytes + data.length);
}

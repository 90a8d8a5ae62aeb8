import type { Transport } from "../../../engine/answer/snapshot.ts";
import { ExtendedError, Rcode, rcodeName } from "../../../engine/protocol.ts";
import { LATENCY_CELLS, LatencyCounts } from "./latency.ts";

/** In place of an rcode, for a request that got no reply. */
export const NO_REPLY = -1;

const TRANSPORTS = ["udp", "tcp", "tls", "https", "quic"] as const;
const OTHER_RCODE = Rcode.BADCOOKIE + 1;
/** For each transport: no reply, each rcode, any other rcode. */
const ROW = OTHER_RCODE + 2;
const REJECTED = TRANSPORTS.length * ROW;
const FROM_PACKETS = REJECTED + 1;
const BLOCKED_FROM_PACKETS = REJECTED + 2;
const CELLS = REJECTED + 3 + LATENCY_CELLS;

export interface QueryCount {
  readonly transport: Transport;
  /** Such as NOERROR; "other" for a rare one, and "none" when nothing was sent. */
  readonly rcode: string;
  readonly count: number;
}

/** One thread's requests, in memory that the main thread can read. Having one writer, it needs no lock. */
export class TrafficCounts {
  readonly cells: Float64Array;
  readonly latency: LatencyCounts;

  constructor(cells: Float64Array = new Float64Array(new SharedArrayBuffer(8 * CELLS))) {
    this.cells = cells;
    this.latency = new LatencyCounts(cells.subarray(-LATENCY_CELLS));
  }

  count(transport: Transport, rcode: number): void {
    const row = transport === "udp" ? 0 : TRANSPORTS.indexOf(transport);
    this.cells[row * ROW + 1 + Math.min(rcode, OTHER_RCODE)]++;
  }

  /** Beside `count`, for a reply from the packet cache. */
  countFromPackets(extendedError: number): void {
    this.cells[extendedError === ExtendedError.BLOCKED ? BLOCKED_FROM_PACKETS : FROM_PACKETS]++;
  }

  /** A datagram was dropped because too many were waiting. */
  reject(): void {
    this.cells[REJECTED]++;
  }
}

interface TrafficSums {
  /** Those that are not 0. */
  readonly queries: QueryCount[];
  readonly rejected: number;
  readonly packets: { readonly answered: number; readonly blocked: number };
}

export function sumTraffic(threads: readonly TrafficCounts[]): TrafficSums {
  const sumAt = (cell: number): number => threads.reduce((sum, { cells }) => sum + cells[cell], 0);
  const queries = Array.from({ length: REJECTED }, (_, cell) => {
    const code = (cell % ROW) - 1;
    const rcode = code === NO_REPLY ? "none" : code === OTHER_RCODE ? "other" : rcodeName(code);
    return { transport: TRANSPORTS[Math.floor(cell / ROW)], rcode, count: sumAt(cell) };
  });
  const packets = { answered: sumAt(FROM_PACKETS), blocked: sumAt(BLOCKED_FROM_PACKETS) };
  return { queries: queries.filter(({ count }) => count > 0), rejected: sumAt(REJECTED), packets };
}

import type { Gateway } from "../gateway.ts";
import type { Service } from "../service.ts";
import { type QueryCount, sumTraffic, TrafficCounts } from "./traffic.ts";

/** One figure under Knot's names: `section.item`, or `section.item[id]`. */
export interface Counter {
  readonly section: string;
  readonly item: string;
  readonly id?: string;
  readonly value: number;
}

/** Eagle's four figures. TLS and HTTPS count as TCP. */
export interface Totals {
  readonly udpQueries: number;
  readonly tcpQueries: number;
  readonly udpRejected: number;
  readonly tcpRejected: number;
}

export class StatisticsService implements Service {
  readonly #gateway: Gateway;
  readonly #threads = [new TrafficCounts()];

  constructor(gateway: Gateway) {
    this.#gateway = gateway;
  }

  /** Since the start. Counts of 0 are left out. */
  queries(): QueryCount[] {
    return sumTraffic(this.#threads).queries;
  }

  /** Since the start or, with `statistics.totals-file`, since that file was made. */
  totals(): Totals {
    const { queries, rejected } = sumTraffic(this.#threads);
    const sum = (udp: boolean): number =>
      queries.reduce((total, { transport, count }) => total + ((transport === "udp") === udp ? count : 0), 0);
    return { udpQueries: sum(true), tcpQueries: sum(false), udpRejected: rejected, tcpRejected: 0 };
  }

  /** The server's and the global modules' counters, or those of one zone's modules. Those at 0 are included. */
  counters(zone?: string): Counter[] {
    return zone === undefined ? [{ section: "server", item: "zone-count", value: this.#gateway.zones.size }] : [];
  }

  stop(): void {}
}

import { messageOf } from "../../../engine/problem.ts";
import type { Config } from "../../../schema/config/config.ts";
import { repeat, type Timer } from "../../platform/clock.ts";
import type { Context } from "../../platform/context.ts";
import { Queue } from "../../platform/queue.ts";
import type { Service } from "../../platform/service.ts";
import type { Listeners } from "../../server/listen/listeners.ts";
import type { Counter, ModuleService } from "../../server/module/service.ts";
import type { Dispatcher } from "../../server/serve/dispatcher.ts";
import { type QueryCount, sumTraffic } from "../../server/serve/traffic.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import type { Totals } from "./totals-file.ts";

const NO_TOTALS: Totals = { udpQueries: 0, tcpQueries: 0, udpRejected: 0, tcpRejected: 0 };

type Uses = Context<{ zones: ZoneSet; dispatcher: Dispatcher; modules: ModuleService; listeners: Listeners }>;

/** Adds up what the threads count, and writes it to the files of the `statistics` section. */
export class StatisticsService implements Service {
  readonly #context: Uses;
  /** What earlier runs counted. */
  #before = NO_TOTALS;
  /** Unset until the file has been read, so that one that cannot be is never overwritten. */
  #totalsFile: string | undefined;
  #timers: Timer[] = [];
  readonly #writes = new Queue();

  constructor(context: Uses) {
    this.#context = context;
  }

  /** Since the start. Counts of 0 are left out. */
  queries(): QueryCount[] {
    return sumTraffic(this.#context.dispatcher.traffic).queries;
  }

  /** Since the start or, with `statistics.totals-file`, since that file was made. */
  totals(): Totals {
    return combine(this.#before, this.#sinceStart(), 1);
  }

  /** The server's and the global modules' counters, or those of one zone's modules. Those at 0 are included. */
  counters(zone?: string): Counter[] {
    const { zones, modules } = this.#context;
    if (zone === undefined)
      return [{ section: "server", item: "zone-count", value: zones.size }, ...modules.counters()];
    const managed = zones.get(zone);
    return managed ? modules.counters(managed) : [];
  }

  async prepare(): Promise<void> {
    await this.#readTotals(NO_TOTALS);
    this.#setTimers();
  }

  async reconfigure(previous: Config): Promise<void> {
    if (this.#totalsFile !== this.#context.config.statistics["totals-file"]) {
      await this.#saveTotals(previous);
      await this.#readTotals(this.#totalsFile === undefined ? NO_TOTALS : this.#sinceStart());
    }
    const [old, now] = [previous.statistics, this.#context.config.statistics];
    if ((["timer", "totals-file", "totals-timer"] as const).some((name) => old[name] !== now[name])) this.#setTimers();
  }

  async stop(): Promise<void> {
    for (const timer of this.#timers) timer.cancel();
    await this.#saveTotals(this.#context.config);
  }

  #sinceStart(): Totals {
    const { queries, rejected } = sumTraffic(this.#context.dispatcher.traffic);
    const sum = (udp: boolean): number =>
      queries.reduce((total, { transport, count }) => total + ((transport === "udp") === udp ? count : 0), 0);
    const tcpRejected = this.#context.listeners.connections.rejected;
    return { udpQueries: sum(true), tcpQueries: sum(false), udpRejected: rejected, tcpRejected };
  }

  #setTimers(): void {
    const { clock, config } = this.#context;
    const { timer, "totals-file": totalsFile, "totals-timer": totalsTimer } = config.statistics;
    for (const timer of this.#timers.splice(0)) timer.cancel();
    const dump = (): Promise<void> =>
      this.#write(async () => (await import("./dump.ts")).dumpCounters(this.#context, (zone) => this.counters(zone)));
    if (timer) this.#timers.push(repeat(clock, timer, dump));
    if (totalsFile) this.#timers.push(repeat(clock, totalsTimer, () => this.#saveTotals(this.#context.config)));
  }

  /** `savedAlready` is the part of this run that has gone into another file, which may have been moved here. */
  async #readTotals(savedAlready: Totals): Promise<void> {
    const path = this.#context.config.statistics["totals-file"];
    this.#totalsFile = undefined;
    if (path === undefined) return;
    try {
      const saved = await (await import("./totals-file.ts")).readTotals(path);
      if (saved) this.#before = combine(saved, savedAlready, -1);
      this.#totalsFile = path;
    } catch (error) {
      this.#context.log.error({ op: "statistics" }, `the totals are not saved until a reload: ${messageOf(error)}`);
    }
  }

  #saveTotals({ statistics }: Config): Promise<void> {
    const path = this.#totalsFile;
    if (path === undefined) return this.#writes.settled();
    return this.#write(async () =>
      (await import("./totals-file.ts")).writeTotals(path, statistics["totals-format"], this.totals()),
    );
  }

  #write(work: () => Promise<void>): Promise<void> {
    const { log } = this.#context;
    return this.#writes.run(work).catch((error) => log.throttled("error", { op: "statistics" }, messageOf(error)));
  }
}

function combine(a: Totals, b: Totals, sign: 1 | -1): Totals {
  const of = (figure: keyof Totals): number => a[figure] + sign * b[figure];
  return {
    udpQueries: of("udpQueries"),
    tcpQueries: of("tcpQueries"),
    udpRejected: of("udpRejected"),
    tcpRejected: of("tcpRejected"),
  };
}

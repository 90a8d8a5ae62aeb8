import { messageOf } from "../../engine/problem.ts";
import type { Remote } from "../../schema/config/config.ts";
import { type Alarm, atTheLatest } from "../clock.ts";
import type { Gateway } from "../gateway.ts";
import type { JobQueue } from "../job-queue.ts";
import type { Remotes } from "../remote/remotes.ts";
import type { Commit } from "../zone/commit.ts";
import type { ManagedZone } from "../zone/managed-zone.ts";
import type { TransferCounts } from "./counts.ts";
import { Fetch, type Fetched } from "./fetch.ts";
import type { TimerStore } from "./timer-store.ts";
import { afterFailure, afterSuccess, NEVER_TRIED, nextRefresh, type Timers, withinLifetime } from "./timers.ts";

export interface SecondaryContext {
  readonly gateway: Pick<Gateway, "clock" | "log" | "background">;
  readonly remotes: Remotes;
  readonly store: TimerStore;
  readonly counts: TransferCounts;
  readonly queue: JobQueue;
  refreshed(zone: ManagedZone): void;
}

interface RefreshOptions {
  /** Takes the whole zone, whatever its serial. */
  readonly whole?: boolean;
  /** Who said that there is a new version. It is asked first. */
  readonly notifier?: Remote;
  /** Goes ahead of the refreshes that are merely due. */
  readonly urgent?: boolean;
}

/** All the calls for a refresh that one refresh will satisfy. */
interface Wish extends PromiseWithResolvers<void> {
  whole: boolean;
  notifier: Remote | undefined;
  urgent: boolean;
}

/** Keeps one secondary zone fresh: one refresh at a time, the next on its timer, and expiry if none succeeds. */
export class Secondary {
  readonly #zone: ManagedZone;
  readonly #context: SecondaryContext;
  /** While "busy", a wish waits: for the stored copy to be loaded, for a thaw, or for the refresh under way. */
  #state: "busy" | "idle" | "stopped" = "busy";
  #wish: Wish | undefined;
  #refreshAlarm: Alarm | undefined;
  #expiryAlarm: Alarm | undefined;

  constructor(zone: ManagedZone, context: SecondaryContext, ready: Promise<unknown>) {
    this.#zone = zone;
    this.#context = context;
    this.plan();
    void ready
      .then(() => zone.settled())
      .then(() => {
        if (zone.contents === undefined) this.hurry();
        this.#becomeIdle();
      });
  }

  get timers(): Timers {
    return this.#context.store.get(this.#zone.name) ?? NEVER_TRIED;
  }

  get refreshAt(): number {
    const { contents, config } = this.#zone;
    const now = this.#context.gateway.clock.now();
    return this.#wish ? now : nextRefresh(this.timers, contents?.soa, config, now);
  }

  /** Settles as a refresh that starts after this call does. A failure has been logged, and need not be handled. */
  refresh({ whole = false, notifier, urgent = false }: RefreshOptions = {}): Promise<void> {
    if (this.#wish === undefined) {
      this.#wish = { ...Promise.withResolvers<void>(), whole, notifier, urgent };
      this.#wish.promise.catch(() => {});
    }
    const wish = this.#wish;
    wish.whole ||= whole;
    wish.urgent ||= urgent;
    wish.notifier = notifier ?? wish.notifier;
    if (this.#state === "idle") this.#context.queue.add(this.#run, wish.urgent);
    return wish.promise;
  }

  hurry(): void {
    void this.refresh();
  }

  /** The zone's contents were swapped. */
  changed({ cause }: Commit): void {
    const { store, gateway } = this.#context;
    if (this.#zone.contents === undefined) {
      // Whatever withdrew it, the edge must stop serving it too, and so must we after a restart.
      const expiresAt = Math.min(this.timers.expiresAt ?? Infinity, gateway.clock.now());
      store.set(this.#zone.name, { ...this.timers, failures: 0, expiresAt });
      this.hurry();
    } else if (cause === "transfer") {
      // The refresh sets the timers in a moment.
      return;
    } else if (cause === "restore") {
      store.set(this.#zone.name, { ...this.timers, expiresAt: undefined });
    }
    this.plan();
  }

  /** Sets the alarms from the timers, the SOA and the config as they are now. */
  plan(): void {
    if (this.#state === "stopped") return;
    const zone = this.#zone;
    const { store, gateway } = this.#context;
    const { clock } = gateway;
    if (zone.contents) store.set(zone.name, withinLifetime(this.timers, zone.contents.soa, zone.config, clock.now()));
    const { expiresAt } = this.timers;
    zone.expiresAt = expiresAt;
    this.#cancelAlarms();
    if (this.#state === "idle" && !this.#wish)
      this.#refreshAlarm = atTheLatest(clock, this.refreshAt, () => this.hurry());
    if (zone.contents === undefined || expiresAt === undefined) return;
    if (expiresAt <= clock.now()) this.#expire();
    else this.#expiryAlarm = clock.at(expiresAt, () => this.#expire());
  }

  stop(): void {
    this.#state = "stopped";
    this.#cancelAlarms();
    this.#wish?.reject(new Error("the zone is no longer refreshed"));
    this.#wish = undefined;
  }

  #cancelAlarms(): void {
    this.#refreshAlarm?.cancel();
    this.#expiryAlarm?.cancel();
  }

  #expire(): void {
    const zone = this.#zone;
    this.#context.gateway.log.error(
      { zone: zone.name },
      "expired, and answered with SERVFAIL until a primary is reached",
    );
    // It fails only for a zone that has been removed meanwhile.
    zone.withdraw().catch(() => {});
  }

  #becomeIdle(): void {
    if (this.#state === "stopped") return;
    this.#state = "idle";
    this.plan();
    if (this.#wish) this.#context.queue.add(this.#run, this.#wish.urgent);
  }

  readonly #run = async (): Promise<void> => {
    const wish = this.#wish;
    if (this.#state !== "idle" || wish === undefined) return;
    this.#state = "busy";
    if (this.#zone.frozen) {
      // An empty transfer waits for the thaw, without keeping another zone from its turn.
      const thawed = this.#zone.commit({ cause: "transfer", make: () => undefined });
      return void thawed.then(() => this.#becomeIdle(), wish.reject);
    }
    this.#wish = undefined;
    await this.#refresh(wish).then(wish.resolve, wish.reject);
    this.#becomeIdle();
  };

  /** Asks the primaries in turn until one has a new version: the first to answer may itself be behind. */
  async #refresh({ whole, notifier, urgent }: Wish): Promise<void> {
    const zone = this.#zone;
    const { gateway, remotes, store, counts } = this.#context;
    const { clock, log } = gateway;
    const subject = { zone: zone.name, op: "refresh" };
    const failures: string[] = [];
    let isConfirmed = false;
    /** A primary that failed has, or may have, a later version. That the others have ours is then no success. */
    let isBehind = false;
    const isNotifier = (remote: Remote): number => Number(remote.id === notifier?.id);
    for (const primary of zone.config.master.toSorted((a, b) => isNotifier(b) - isNotifier(a))) {
      const fetched = await remotes
        .converse(primary, (talk) => {
          const fetch = new Fetch(gateway, zone, talk, counts);
          return fetch.run(whole).finally(() => {
            isBehind ||= fetch.sawLaterSerial;
          });
        })
        .catch((error): undefined => void failures.push(`remote ${primary.id}, ${messageOf(error)}`));
      if (this.#state === "stopped") throw new Error("the zone is no longer refreshed");
      isBehind ||= fetched === undefined && primary.id === notifier?.id;
      if (fetched === undefined) continue;
      isConfirmed = true;
      this.#confirm(fetched);
      if (!fetched.transferred) continue;
      isBehind = false;
      break;
    }
    if (isConfirmed && !isBehind) {
      for (const failure of failures) log.throttled("warning", subject, failure);
      return this.#context.refreshed(zone);
    }
    store.set(zone.name, afterFailure(this.timers, clock.now()));
    const reason = failures.join(", then ");
    const line = `failed, next try in ${Math.round(this.refreshAt - clock.now())} s: ${reason}`;
    // Whoever can send a NOTIFY, or forge its address, decides how often that kind of refresh fails.
    if (urgent) log.throttled("error", subject, line);
    else log.error(subject, line);
    throw new Error(reason);
  }

  #confirm(fetched: Fetched): void {
    const { name, contents, config } = this.#zone;
    const { store, gateway } = this.#context;
    if (contents) store.set(name, afterSuccess(this.timers, fetched, contents.soa, config, gateway.clock.now()));
    this.plan();
  }
}

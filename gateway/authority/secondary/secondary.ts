import { existsSync } from "node:fs";
import { messageOf } from "../../../engine/problem.ts";
import { atTheLatest, type Timer } from "../../platform/clock.ts";
import type { JobQueue } from "../../platform/job-queue.ts";
import type { FileSource } from "../../zone/file-source.ts";
import { hasOwnSerial, TRANSFER } from "../../zone/intent.ts";
import type { Commit, ManagedZone } from "../../zone/managed-zone.ts";
import type { StoreService } from "../store/service.ts";
import type { Fetched } from "./fetch.ts";
import { mergeNews, type News } from "./news.ts";
import { withOwnSerial } from "./own-serial.ts";
import { Pinning, pinEnd } from "./pin.ts";
import { Refresh, type RefreshContext } from "./refresh.ts";
import type { TimerStore } from "./timer-store.ts";
import {
  afterFailure,
  afterSuccess,
  earlyWait,
  NEVER_TRIED,
  nextRefresh,
  type Timers,
  withinLifetime,
} from "./timers.ts";

export interface SecondaryContext extends RefreshContext {
  readonly files: FileSource;
  readonly store: StoreService;
  readonly timerStore: TimerStore;
  readonly queue: JobQueue;
  refreshed(zone: ManagedZone): void;
}

interface RefreshOptions {
  /** Takes the whole zone, whatever its serial. */
  readonly whole?: boolean;
  readonly news?: News;
  /** Goes ahead of the refreshes that are merely due. */
  readonly urgent?: boolean;
  readonly evenIfFrozen?: boolean;
}

/** All the calls for a refresh that one refresh will satisfy. */
interface RefreshCall extends PromiseWithResolvers<void> {
  whole: boolean;
  news: News | undefined;
  urgent: boolean;
  evenIfFrozen: boolean;
}

/** A NOTIFY whose refresh went unanswered. */
interface EarlyTry {
  readonly news: News;
  readonly failures: number;
  readonly at: number;
}

const STOPPED = "the zone is no longer refreshed";

/** Keeps one secondary zone fresh: one refresh at a time, the next on its timer, and expiry if none succeeds. */
export class Secondary {
  readonly #zone: ManagedZone;
  readonly #context: SecondaryContext;
  /** While "busy", a request waits for the stored copy to be loaded or for the refresh under way; "held", for a thaw. */
  #state: "busy" | "held" | "idle" | "stopped" = "busy";
  /** What NOTIFYs have said during `update-delay`. */
  #delayed: { news: News | undefined; readonly timer: Timer } | undefined;
  #requested: RefreshCall | undefined;
  #underWay: AbortController | undefined;
  #earlyTry: EarlyTry | undefined;
  #hasLostFile = false;
  #refreshTimer: Timer | undefined;
  #expiryTimer: Timer | undefined;

  constructor(zone: ManagedZone, context: SecondaryContext, ready: Promise<unknown>) {
    this.#zone = zone;
    this.#context = context;
    this.plan();
    void ready
      .then(() => zone.settled())
      .then(() => {
        if (zone.contents === undefined) void this.refresh();
        this.#becomeIdle();
      });
  }

  get timers(): Timers {
    return this.#context.timerStore.get(this.#zone.name) ?? NEVER_TRIED;
  }

  get refreshAt(): number {
    const { contents, config } = this.#zone;
    const now = this.#context.clock.now();
    if (this.#requested || this.#underWay) return now;
    const { timers } = this;
    const usual = nextRefresh(timers, contents?.soa, config, now);
    return Math.min(usual, this.#earlyTry?.at ?? Infinity, pinEnd(timers.pin, timers.triedAt, config));
  }

  notified(news: News): void {
    const delay = this.#zone.config["update-delay"];
    if (delay === 0) return void this.refresh({ news, urgent: true });
    const act = (): void => {
      void this.refresh({ news: this.#delayed?.news, urgent: true });
      this.#delayed = undefined;
    };
    this.#delayed ??= { news, timer: this.#context.clock.after(delay, act) };
    this.#delayed.news = mergeNews(this.#delayed.news, news);
  }

  /** Settles as a refresh that starts after this call does. A failure has been logged, and need not be handled. */
  refresh({ whole = false, news, urgent = false, evenIfFrozen = false }: RefreshOptions = {}): Promise<void> {
    if (this.#requested === undefined) {
      this.#requested = { ...Promise.withResolvers<void>(), whole, news: undefined, urgent, evenIfFrozen };
      this.#requested.promise.catch(() => {});
    }
    const requested = this.#requested;
    requested.whole ||= whole;
    requested.urgent ||= urgent;
    requested.evenIfFrozen ||= evenIfFrozen;
    if (evenIfFrozen && this.#state === "held") this.#state = "idle";
    requested.news = mergeNews(requested.news, news);
    this.#queueRefresh();
    return requested.promise;
  }

  /** Other primaries, or other keys for them, may have what the old ones could not give. */
  primariesChanged(): void {
    this.#underWay?.abort(new Error("the zone's masters have changed"));
    void this.refresh();
  }

  /** The zone has had a load, as at a start or a reload. */
  loaded(): void {
    const { contents, config, source, fileMark, primarySerial } = this.#zone;
    if (contents === undefined) return;
    const usesFile =
      source === this.#context.files && config["zonefile-sync"] >= 0 && config["zonefile-load"] !== "none";
    this.#hasLostFile = usesFile && fileMark?.files[0] === config.file && !existsSync(config.file);
    if (this.#needsWhole || primarySerial === undefined) void this.refresh();
  }

  /** The zone's contents were swapped. */
  changed({ kind, remote, isChecked }: Commit): void {
    const { timerStore, clock } = this.#context;
    if (this.#zone.contents === undefined) {
      // Whatever withdrew it, the edge must stop serving it too, and so must we after a restart.
      const expiresAt = Math.min(this.timers.expiresAt ?? Infinity, clock.now());
      timerStore.set(this.#zone.name, { ...this.timers, failures: 0, expiresAt });
      void this.refresh();
    } else if (remote) {
      // The refresh sets the timers in a moment.
      return;
    } else if (kind === "recall" && !isChecked) {
      // A backup's copy starts a lifetime of its own.
      timerStore.set(this.#zone.name, { ...this.timers, expiresAt: undefined });
    }
    this.plan();
  }

  /** Sets the timers from the timers, the SOA and the config as they are now. */
  plan(): void {
    if (this.#state === "stopped") return;
    const zone = this.#zone;
    const { timerStore, clock } = this.#context;
    if (zone.contents) {
      const timers = hasOwnSerial(zone.config) ? withOwnSerial(this.timers, zone.contents.serial) : this.timers;
      timerStore.set(zone.name, withinLifetime(timers, zone.contents.soa, zone.config, clock.now()));
    }
    const { expiresAt } = this.timers;
    zone.expiresAt = expiresAt;
    this.#cancelTimers();
    if (this.#state === "idle" && !this.#requested)
      this.#refreshTimer = atTheLatest(clock, this.refreshAt, () => void this.refresh());
    if (zone.contents === undefined || expiresAt === undefined) return;
    // Not from inside a "changed" event, whose other listeners have yet to hear of this version.
    if (expiresAt <= clock.now()) queueMicrotask(() => this.#expireIfDue());
    else this.#expiryTimer = clock.at(expiresAt, () => this.#expire());
  }

  stop(): void {
    this.#state = "stopped";
    if (this.#delayed) {
      this.#delayed.timer.cancel();
      this.#context.timerStore.set(this.#zone.name, { ...this.timers, triedAt: undefined });
    }
    this.#cancelTimers();
    this.#underWay?.abort(new Error(STOPPED));
    this.#requested?.reject(new Error(STOPPED));
    this.#requested = undefined;
  }

  /** As in Knot, deleting the file asks for a fresh copy. And a serial that we counted says nothing of the primary's. */
  get #needsWhole(): boolean {
    return this.#hasLostFile || (this.timers.ownSerial !== undefined && !hasOwnSerial(this.#zone.config));
  }

  #cancelTimers(): void {
    this.#refreshTimer?.cancel();
    this.#expiryTimer?.cancel();
  }

  #expireIfDue(): void {
    const { expiresAt = Infinity } = this.timers;
    if (this.#state !== "stopped" && expiresAt <= this.#context.clock.now()) this.#expire();
  }

  #expire(): void {
    const zone = this.#zone;
    if (zone.contents === undefined) return;
    this.#context.log.error({ zone: zone.name }, "expired, and answered with SERVFAIL until a primary is reached");
    zone.expire();
  }

  #becomeIdle(): void {
    if (this.#state === "stopped") return;
    this.#state = "idle";
    this.plan();
    this.#queueRefresh();
  }

  #queueRefresh(): void {
    const { timerStore, queue } = this.#context;
    if (this.#requested === undefined) return;
    // A NOTIFY that has been answered is not sent again, so the refresh must be due after a restart too.
    if (this.#requested.news && this.timers.triedAt !== undefined) {
      timerStore.set(this.#zone.name, { ...this.timers, triedAt: undefined });
    }
    if (this.#state === "idle") queue.add(this.#run, this.#requested.urgent);
  }

  readonly #run = async (): Promise<void> => {
    const requested = this.#requested;
    if (this.#state !== "idle" || requested === undefined) return;
    this.#state = "busy";
    if (this.#zone.frozen && !requested.evenIfFrozen) {
      this.#state = "held";
      // An empty transfer waits for the thaw, without keeping another zone from its turn.
      const thawed = this.#zone.commit({ ...TRANSFER, make: () => undefined });
      return void Promise.allSettled([thawed]).then(() => this.#state === "held" && this.#becomeIdle());
    }
    this.#requested = undefined;
    await this.#grant(requested).catch(requested.reject);
    this.#becomeIdle();
  };

  async #grant(requested: RefreshCall): Promise<void> {
    const zone = this.#zone;
    const { clock, log, timerStore } = this.#context;
    const subject = { zone: zone.name, op: "refresh" };
    const news = mergeNews(this.#earlyTry?.news, requested.news);
    this.#underWay = new AbortController();
    const pinning = new Pinning(this.timers.pin, zone.config, clock.now());
    const refresh = new Refresh(this.#context, zone, {
      pinning,
      evenIfFrozen: requested.evenIfFrozen,
      whole: requested.whole || this.#needsWhole,
      news,
      signal: this.#underWay.signal,
      confirmed: (fetched) => this.#confirm(fetched),
    });
    const outcome = await refresh.run().finally(() => {
      this.#underWay = undefined;
    });
    if (this.#state === "stopped") throw new Error(STOPPED);
    if (pinning.outcome ?? this.timers.pin) timerStore.set(zone.name, { ...this.timers, pin: pinning.outcome });
    if (outcome === "interrupted") return void this.refresh(requested).then(requested.resolve, requested.reject);
    if (outcome === "current") {
      this.#earlyTry = undefined;
      for (const failure of refresh.failures) log.throttled("warning", subject, failure);
      this.#context.refreshed(zone);
      return requested.resolve();
    }
    timerStore.set(zone.name, afterFailure(this.timers, clock.now()));
    const failures = 1 + (requested.news ? 0 : (this.#earlyTry?.failures ?? 0));
    const wait = refresh.wentUnanswered ? earlyWait(failures, zone.config) : undefined;
    this.#earlyTry = news && wait !== undefined ? { news, failures, at: clock.now() + wait } : undefined;
    const reason = refresh.failures.join(", then ");
    const line = `failed, next try in ${Math.round(this.refreshAt - clock.now())} s: ${reason}`;
    // Whoever can send a NOTIFY, or forge its address, decides how often that kind of refresh fails.
    if (requested.urgent || news) log.throttled("error", subject, line);
    else log.error(subject, line);
    throw new Error(reason);
  }

  #confirm(fetched: Fetched): void {
    const { name, contents, config } = this.#zone;
    const { timerStore, store, clock, log } = this.#context;
    if (this.#state === "stopped" || contents === undefined) return;
    const timers = afterSuccess(this.timers, fetched, contents.soa, config, clock.now());
    timerStore.set(name, fetched.transferred && !hasOwnSerial(config) ? { ...timers, ownSerial: undefined } : timers);
    this.plan();
    if (!fetched.transferred || !this.#hasLostFile) return;
    this.#hasLostFile = false;
    store
      .flush(this.#zone)
      .catch((error) => log.error({ zone: name }, `the zone file is not written: ${messageOf(error)}`));
  }
}

import type { Remote } from "../../../schema/config/options/access.ts";
import type { Remotes } from "../../client/remote/remotes.ts";
import type { Timer } from "../../platform/clock.ts";
import type { Context } from "../../platform/context.ts";
import { given } from "../../platform/context.ts";
import type { Service } from "../../platform/service.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import type { AuthorizedRequest } from "../access/authorized-request.ts";
import type { Router } from "../access/router.ts";
import type { TransferCounts } from "./counts.ts";
import type { NotifyRecord } from "./notifier.ts";
import { Notifier } from "./notifier.ts";
import type { ChangeHistory, OutgoingContext } from "./outgoing.ts";
import { serveTransfer } from "./outgoing.ts";

type Uses = Context<{
  zones: ZoneSet;
  remotes: Remotes;
  router: Router;
  counts: TransferCounts;
  history: ChangeHistory;
  notified: NotifyRecord;
}>;

/** Makes the gateway a primary: it serves transfers, and sends NOTIFY. */
export class TransferService implements Service {
  readonly #context: Uses & OutgoingContext;
  readonly #notifier: Notifier;
  readonly #frozen = new WeakSet<ManagedZone>();
  /** The NOTIFYs that wait for `notify-delay`, with the ids of their remotes. */
  readonly #delayed = new Map<ManagedZone, { readonly at: number; readonly timer: Timer; readonly ids: Set<string> }>();
  #isRunning = false;

  constructor(context: Uses) {
    this.#context = given(context, { heldBytes: 0 });
    this.#notifier = new Notifier(context);
  }

  prepare(): void {
    const { zones, router } = this.#context;
    router.handlers.transfer = (request) => this.#serve(request);
    zones.on("reconfigured", (zone, { notify: known }) => {
      const newcomers = zone.config.notify.filter((remote) => !known.some(({ id }) => id === remote.id));
      this.#announce(zone, newcomers);
    });
    zones.on("changed", (zone, { before, remote }) => {
      const isNews = zone.config.notify.length > 0 && zone.contents?.serial !== before?.serial;
      if (isNews && !remote?.["block-notify-after-transfer"])
        this.#announce(zone, before ? zone.config.notify : this.#untold(zone));
    });
  }

  start(): void {
    this.#isRunning = true;
    // RFC 1996 §4.1: a secondary may have missed a change made just before the last stop.
    for (const zone of this.#context.zones) this.#announce(zone, this.#untold(zone));
  }

  stop(): void {
    this.#isRunning = false;
    for (const { timer } of this.#delayed.values()) timer.cancel();
    this.#notifier.stop();
  }

  /** Settles once each remote has been tried. */
  async notify(zone: ManagedZone): Promise<void> {
    const failures = await this.#notifier.notify(zone);
    if (failures.length > 0) throw new Error(failures.join(", and "));
  }

  nextNotify(zone: ManagedZone): number | undefined {
    return this.#notifier.nextAt(zone) ?? this.#delayed.get(zone)?.at;
  }

  freezeOutgoing(zone: ManagedZone, frozen: boolean): void {
    if (frozen) this.#frozen.add(zone);
    else this.#frozen.delete(zone);
  }

  isOutgoingFrozen(zone: ManagedZone): boolean {
    return this.#frozen.has(zone);
  }

  #untold(zone: ManagedZone): readonly Remote[] {
    const { contents, config } = zone;
    if (!contents || config.notify.length === 0) return [];
    const told = this.#context.notified.notifiedOf(zone, contents.serial);
    return config.notify.filter(({ id }) => !told.includes(id));
  }

  #announce(zone: ManagedZone, remotes: readonly Remote[]): void {
    const { clock } = this.#context;
    const delay = zone.config["notify-delay"];
    if (!this.#isRunning || !zone.contents || remotes.length === 0 || delay < 0) return;
    if (delay === 0) return void this.#notifier.notify(zone, remotes);
    const ids = this.#delayed.get(zone)?.ids ?? new Set();
    for (const { id } of remotes) ids.add(id);
    if (this.#delayed.has(zone)) return;
    const timer = clock.after(delay, () => {
      this.#delayed.delete(zone);
      void this.#notifier.notify(
        zone,
        zone.config.notify.filter(({ id }) => ids.has(id)),
      );
    });
    this.#delayed.set(zone, { at: clock.now() + delay, timer, ids });
  }

  async #serve(request: AuthorizedRequest): Promise<void> {
    let isServed = false;
    try {
      isServed = await serveTransfer(request, this.#context, this.isOutgoingFrozen(request.zone));
    } finally {
      this.#context.counts.add("outgoing", request.message.questions[0].type, isServed ? "ok" : "failed");
    }
  }
}

import type { AddressRange } from "../../../engine/address.ts";
import type { AnswerSettings, ServedZone, Snapshot } from "../../../engine/answer/snapshot.ts";
import { ZoneTable } from "../../../engine/answer/zone-table.ts";
import type { Routing } from "../../../engine/forward/routing.ts";
import { type SharedZone, Zone } from "../../../engine/image/zone.ts";
import type { ModuleThread, Plan } from "../../../engine/modules/module.ts";
import type { Name } from "../../../engine/name.ts";
import { collectGarbage } from "../../platform/threads/collect.ts";
import { type Attachment, LiveModules, type ModuleChange } from "./live-modules.ts";

/** A step from one snapshot to the next, as it is sent to each thread that answers. */
export type SnapshotChange =
  | { readonly kind: "settings"; readonly settings: AnswerSettings }
  | { readonly kind: "routing"; readonly routing: Routing | undefined }
  | { readonly kind: "proxies"; readonly proxies: readonly AddressRange[] }
  | { readonly kind: "personal modules"; readonly hasPersonalModules: boolean }
  | ModuleChange
  | {
      readonly kind: "zone";
      readonly origin: Name;
      readonly contents: SharedZone | undefined;
      readonly isCatalog: boolean;
      readonly attachments: readonly Attachment[] | undefined;
    }
  | { readonly kind: "removal"; readonly origin: Name }
  | { readonly kind: "withheld"; readonly origin: Name };

type LiveZone = Omit<ServedZone, "modules"> & { modules: Plan | undefined };

const COLLECT_AFTER_BYTES = 32 * 1024 * 1024;

/** What one thread answers from. It changes only between queries. */
export class LiveSnapshot implements Snapshot {
  settings: AnswerSettings;
  routing: Routing | undefined = undefined;
  /** Whose datagrams may name another client. */
  proxies: readonly AddressRange[] = [];
  /** Some module in use answers by who asks. */
  hasPersonalModules = false;
  readonly zones = new ZoneTable();
  modules: Plan | undefined = undefined;
  readonly #instances: LiveModules;
  /** The zones with modules of their own. */
  readonly #attached = new Map<ServedZone, { zone: LiveZone; attachments: readonly Attachment[] }>();
  #retiredBytes = 0;

  constructor(settings: AnswerSettings, thread: Pick<ModuleThread, "workerIndex" | "now">) {
    this.settings = settings;
    this.#instances = new LiveModules(thread);
  }

  /** The thread that made a change to a zone has its contents already, and gives them as `own`. */
  apply(change: SnapshotChange, own?: Zone): void {
    if (change.kind === "settings") this.settings = change.settings;
    else if (change.kind === "routing") this.routing = change.routing;
    else if (change.kind === "proxies") this.proxies = change.proxies;
    else if (change.kind === "personal modules") this.hasPersonalModules = change.hasPersonalModules;
    else if (change.kind === "removal") this.#retire(this.zones.delete(change.origin), undefined);
    else if (change.kind === "withheld")
      this.zones.set({ origin: change.origin, contents: undefined, isWithheld: true });
    else if (change.kind === "zone") {
      const { origin, isCatalog, attachments } = change;
      const contents = own ?? (change.contents && Zone.fromShared(change.contents));
      const zone = { origin, contents, isCatalog, modules: attachments && this.#instances.plan(attachments) };
      if (attachments) this.#attached.set(zone, { zone, attachments });
      this.#retire(this.zones.set(zone), contents);
    } else {
      this.#instances.apply(change);
      if (change.kind !== "global modules") return;
      this.modules = this.#instances.plan([]);
      for (const { zone, attachments } of this.#attached.values()) zone.modules = this.#instances.plan(attachments);
    }
  }

  get hasModules(): boolean {
    return !this.#instances.isEmpty;
  }

  get holdsRetiredMemory(): boolean {
    return this.#retiredBytes >= COLLECT_AFTER_BYTES;
  }

  /** Gives back the memory of replaced zone versions, once that is worth a pause. */
  release(): void {
    if (!this.holdsRetiredMemory) return;
    this.#retiredBytes = 0;
    collectGarbage();
  }

  #retire(old: ServedZone | undefined, next: Zone | undefined): void {
    if (old !== undefined) this.#attached.delete(old);
    if (old?.contents === undefined) return;
    // A thread gets a new handle with every message, so a version in the same memory is known by growing within it.
    const { arena, layout } = old.contents;
    const sameMemory =
      next?.arena.bytes.length === arena.bytes.length && next.arena.end === arena.end && next.layout.end > layout.end;
    if (!sameMemory) this.#retiredBytes += layout.end;
  }
}

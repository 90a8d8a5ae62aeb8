import { EventEmitter } from "node:events";
import { sameRecords } from "../../../engine/image/diff.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { InputError } from "../../../engine/problem.ts";
import type { External } from "../../../schema/config/options/zone-checks.ts";
import { zoneFilePath } from "../../../schema/config/values/paths.ts";
import { isLarge } from "../../authority/store/large-zone.ts";
import type { Context } from "../../platform/context.ts";
import type { Service } from "../../platform/service.ts";
import { moduleUrl } from "../../platform/threads/module-url.ts";
import { NotApproved } from "../../zone/intent.ts";
import type { Commit, ManagedZone } from "../../zone/managed-zone.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import { type Dumps, job } from "./dumps.ts";

const RECONFIGURED = "the zone's settings have changed";

type Uses = Context<{ zones: ZoneSet; transactions: { isOpen(zone: ManagedZone): boolean } }>;

/** A version that is ready but for the validator's word. */
interface Pending {
  readonly before: Zone | undefined;
  readonly next: Zone;
  /** Resolves with nothing, or with why it is aborted. */
  readonly verdict: PromiseWithResolvers<string | undefined>;
}

/** `external-validation`: each change is written to files, and waits in its zone's turn for zone-commit or zone-abort. */
export class ExternalValidation extends EventEmitter<{ waiting: [zone: string] }> implements Service {
  readonly #context: Uses;
  readonly #pending = new Map<ManagedZone, Pending>();
  #stopped = false;

  constructor(context: Uses) {
    super();
    this.#context = context;
  }

  prepare(): void {
    const { zones } = this.#context;
    zones.steps.push({
      approve: (commit, next) => commit.zone.config["external-validation"] && this.#approve(commit, next),
    });
    // The old settings, access rules among them, would hold for as long as the validator takes.
    zones.on("redeclared", (zone) => zone.awaitsOtherSettings && this.#decide(zone, RECONFIGURED));
    zones.on("removed", (zone) => this.#decide(zone, "the zone is no longer served"));
  }

  stop(): void {
    this.#stopped = true;
    for (const zone of this.#pending.keys()) this.#decide(zone, "the server is stopping");
  }

  pending(zone: ManagedZone): Pick<Pending, "before" | "next"> | undefined {
    return this.#pending.get(zone);
  }

  /** Resolves once the version is served. */
  async commit(zone: ManagedZone): Promise<void> {
    const before = zone.contents;
    this.#decide(zone, undefined);
    await zone.unlessHeldUp(zone.settled());
    if (zone.contents === before)
      throw new InputError({ cause: "the change could not be stored", fix: "see the log for why" });
  }

  abort(zone: ManagedZone): void {
    this.#decide(zone, "the validator has aborted it");
  }

  #decide(zone: ManagedZone, objection: string | undefined): void {
    const pending = this.#pending.get(zone);
    if (pending === undefined) return;
    this.#pending.delete(zone);
    zone.isHeldUp = false;
    this.#context.log.info(
      { zone: zone.name },
      `serial ${pending.next.serial} is ${objection ? `dropped: ${objection}` : "accepted by the validator"}`,
    );
    pending.verdict.resolve(objection);
  }

  async #approve({ zone, previous, isApproved }: Commit, next: Zone): Promise<void> {
    const external = zone.config["external-validation"];
    if (external === undefined || isApproved || (previous && sameRecords(previous, next))) return;
    await this.#dump(zone, external, previous, next);
    const objection = this.#obstacle(zone) ?? (await this.#ask(zone, external, previous, next));
    if (objection === undefined) return;
    throw new NotApproved({
      cause: `external validation of serial ${next.serial} failed: ${objection}`,
      fix: "make the change again",
    });
  }

  #obstacle(zone: ManagedZone): string | undefined {
    const { zones, transactions } = this.#context;
    if (this.#stopped || !zones.has(zone)) return "the zone is no longer served";
    if (zone.awaitsOtherSettings) return RECONFIGURED;
    // Nobody could tell which of the two a zone-commit was meant for.
    return transactions.isOpen(zone) ? "the zone has an open transaction" : undefined;
  }

  #ask(zone: ManagedZone, { timeout }: External, before: Zone | undefined, next: Zone): Promise<string | undefined> {
    const { clock, log } = this.#context;
    const verdict = Promise.withResolvers<string | undefined>();
    const timer =
      timeout === 0 ? undefined : clock.after(timeout, () => this.#decide(zone, `no verdict came within ${timeout} s`));
    this.#pending.set(zone, { before, next, verdict });
    zone.isHeldUp = true;
    log.notice(
      { zone: zone.name },
      `serial ${next.serial} is waiting for external validation; run zone-commit or zone-abort`,
    );
    this.emit("waiting", zone.name);
    return verdict.promise.finally(() => timer?.cancel());
  }

  #dump({ config }: ManagedZone, external: External, before: Zone | undefined, next: Zone): Promise<void> {
    const pathOf = (pattern: string | undefined): string | undefined =>
      pattern && zoneFilePath(config.storage, pattern, config.domain);
    const paths: Dumps = {
      zone: pathOf(external["dump-new-zone"]),
      removals: pathOf(external["dump-removals"]),
      additions: pathOf(external["dump-additions"]),
    };
    const args: Parameters<typeof job> = [before?.share(), next.share(), paths];
    if (!isLarge(next) && !(before && isLarge(before))) return job(...args);
    return this.#context.background.run<typeof job>(moduleUrl("./dumps", import.meta.url), ...args);
  }
}

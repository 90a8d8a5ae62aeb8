import { setImmediate } from "node:timers/promises";
import type { Zone } from "../../../engine/image/zone.ts";
import { InputError, messageOf } from "../../../engine/problem.ts";
import { Rcode, rcodeName, Type } from "../../../engine/protocol.ts";
import { applyUpdate } from "../../../engine/update/apply.ts";
import { UpdateRefused } from "../../../engine/update/refusal.ts";
import type { Message } from "../../../engine/wire/message.ts";
import type { Clock, Timer } from "../../platform/clock.ts";
import type { Context } from "../../platform/context.ts";
import type { Log } from "../../platform/log/log.ts";
import type { AuthorizedRequest } from "../../server/access/authorized-request.ts";
import { firstFault } from "../../zone/first-fault.ts";
import { primaryForUpdates, ReadOnlyZone } from "../../zone/intent.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { hashPage } from "../../zone/page-hash.ts";

/** How many records the updates of one commit may hold, so that a commit keeps the event loop only briefly. */
const GROUP_RECORDS = 256;
const NAMED_SENDERS = 8;

/** An rcode, or else why the update was not tried. */
type Outcome = number | "secondary" | "withdrawn" | { readonly denied: string };

interface Update {
  readonly request: AuthorizedRequest;
  readonly answer: (outcome: Outcome) => void;
  /** Set when the config in force at its turn does not let it be applied here. */
  barred?: Outcome;
  skipped?: readonly string[];
  refusal?: UpdateRefused;
}

/** The updates that wait for one zone. Those that gather during a commit share the next, its serial and its write. */
export class UpdateQueue {
  readonly #zone: ManagedZone;
  readonly #log: Log;
  readonly #waiting: Update[] = [];
  readonly #clock: Clock;
  #isWorking = false;
  #delay: Timer | undefined;

  constructor(zone: ManagedZone, { log, clock }: Pick<Context, "log" | "clock">) {
    this.#clock = clock;
    this.#zone = zone;
    this.#log = log;
  }

  /** Resolves once the change is stored and served. */
  submit(request: AuthorizedRequest): Promise<Outcome> {
    return new Promise((answer) => {
      this.#waiting.push({ request, answer });
      const delay = this.#zone.config["update-delay"];
      if (this.#isWorking) return;
      if (delay === 0) void this.#work();
      else this.#delay ??= this.#clock.after(delay, () => void this.#work());
    });
  }

  /** Takes an update out, unless its turn has come. */
  withdraw(request: AuthorizedRequest): void {
    const index = this.#waiting.findIndex((update) => update.request === request);
    if (index >= 0) this.#waiting.splice(index, 1)[0].answer("withdrawn");
  }

  /** Fails the updates that wait for `update-delay`. */
  dropDelayed(): void {
    if (this.#delay === undefined) return;
    this.#delay.cancel();
    for (const update of this.#waiting.splice(0)) update.answer(Rcode.SERVFAIL);
  }

  async #work(): Promise<void> {
    this.#delay?.cancel();
    this.#delay = undefined;
    this.#isWorking = true;
    while (this.#waiting.length > 0) {
      // Lets in the updates that have already reached the sockets.
      await setImmediate();
      await this.#commit();
    }
    this.#isWorking = false;
  }

  #nextGroup(): Update[] {
    let records = 0;
    const end = this.#waiting.findIndex(({ request: { message } }, index) => {
      records += 1 + message.answers.length + message.authorities.length;
      // The serial moves only between groups, and clients use it to find out whether anyone got in before them.
      return index > 0 && (records > GROUP_RECORDS || mentionsSoa(message));
    });
    return this.#waiting.splice(0, end < 0 ? this.#waiting.length : end);
  }

  /** Without a group, it takes the next when the turn comes, so that updates can be withdrawn until then. */
  async #commit(group?: readonly Update[]): Promise<void> {
    try {
      const next = await this.#zone.commit({
        kind: "edit",
        serial: "advance",
        whenFrozen: "wait",
        make: async (current, commit) => {
          group ??= this.#nextGroup();
          await Promise.all(group.map((update) => this.#judge(update)));
          const allowed = group.filter(({ barred }) => barred === undefined);
          if (allowed.length === 0) return undefined;
          if (current === undefined) throw new Error("the zone is not being served");
          const updated = allowed.reduce((zone, update) => this.#apply(zone, update), current);
          commit.author = authorOf(allowed.filter(({ refusal }) => refusal === undefined));
          return updated === current ? undefined : updated;
        },
      });
      for (const update of group ?? []) this.#report(update, next);
    } catch (error) {
      group ??= this.#nextGroup();
      if (group.length !== 1) {
        // A later step of the commit may object to just one of them.
        for (const update of group) await this.#commit([update]);
        return;
      }
      this.#log.throttled("error", group[0].request.subject, `not applied: ${messageOf(error)}`);
      group[0].answer(error instanceof ReadOnlyZone ? Rcode.REFUSED : Rcode.SERVFAIL);
    }
  }

  async #judge(update: Update): Promise<void> {
    const denied = await update.request.whyRefusedNow();
    if (denied !== undefined) update.barred = { denied };
    else update.barred = primaryForUpdates(this.#zone.config) ? "secondary" : undefined;
  }

  #apply(before: Zone, update: Update): Zone {
    update.refusal = undefined;
    try {
      const { "dnssec-signing": signed, "dnssec-policy": policy } = this.#zone.config;
      const sharesKeys = policy["dnskey-management"] === "incremental";
      const { zone, skipped } = applyUpdate(before, update.request.message, { signed, sharesKeys, hash: hashPage });
      // The commit checks the group as a whole, and could not say which of them is at fault.
      const fault = firstFault(before, zone, this.#zone.config, true);
      if (fault) throw new InputError(fault);
      update.skipped = skipped;
      return zone;
    } catch (error) {
      if (!(error instanceof UpdateRefused || error instanceof InputError)) throw error;
      update.refusal = error instanceof UpdateRefused ? error : new UpdateRefused(Rcode.REFUSED, error.message);
      return before;
    }
  }

  #report({ request: { subject }, answer, barred, refusal, skipped = [] }: Update, next: Zone | undefined): void {
    if (barred !== undefined) return answer(barred);
    if (refusal) this.#log.throttled("notice", subject, `${rcodeName(refusal.rcode)}: ${refusal.message}`);
    else {
      for (const reason of skipped) this.#log.throttled("notice", subject, reason);
      this.#log.info(subject, next ? `applied, serial ${next.serial}` : "nothing to change");
    }
    answer(refusal?.rcode ?? Rcode.NOERROR);
  }
}

/** Such as "update by key acme. from 192.0.2.1". */
function authorOf(updates: readonly Update[]): string {
  const senders = new Set(
    updates.map(
      ({ request: { subject } }) => `${subject.key ? `by key ${subject.key} ` : ""}from ${subject.peer?.split("@")[0]}`,
    ),
  );
  const others = senders.size > NAMED_SENDERS ? ` and ${senders.size - NAMED_SENDERS} more` : "";
  return `update ${[...senders].slice(0, NAMED_SENDERS).join(", ")}${others}`;
}

function mentionsSoa({ answers, authorities }: Message): boolean {
  return [...answers, ...authorities].some(({ type }) => type === Type.SOA);
}

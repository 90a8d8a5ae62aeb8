import { setImmediate } from "node:timers/promises";
import { checkChange } from "../../engine/checks/mandatory.ts";
import type { Zone } from "../../engine/image/zone.ts";
import { InputError, messageOf } from "../../engine/problem.ts";
import { Rcode, rcodeName, Type } from "../../engine/protocol.ts";
import { applyUpdate } from "../../engine/update/apply.ts";
import { UpdateRefused } from "../../engine/update/refusal.ts";
import type { Message } from "../../engine/wire/message.ts";
import type { Log, Subject } from "../log/log.ts";
import { ReadOnlyZone } from "../zone/commit.ts";
import type { ManagedZone } from "../zone/managed-zone.ts";
import { hashPage } from "../zone/page-hash.ts";
import { severityOf } from "../zone/zone-file.ts";

/** How many records the updates of one commit may hold, so that a commit keeps the event loop only briefly. */
const GROUP_RECORDS = 256;

interface Update {
  readonly message: Message;
  readonly subject: Subject;
  readonly answer: (rcode: number) => void;
  skipped?: readonly string[];
  refusal?: UpdateRefused;
}

/** The updates that wait for one zone. Those that gather during a commit share the next, its serial and its write. */
export class UpdateQueue {
  readonly #zone: ManagedZone;
  readonly #log: Log;
  readonly #waiting: Update[] = [];
  #isWorking = false;

  constructor(zone: ManagedZone, log: Log) {
    this.#zone = zone;
    this.#log = log;
  }

  /** Gives the rcode, once the change is stored and served. */
  submit(message: Message, subject: Subject): Promise<number> {
    return new Promise((answer) => {
      this.#waiting.push({ message, subject, answer });
      if (!this.#isWorking) void this.#work();
    });
  }

  async #work(): Promise<void> {
    this.#isWorking = true;
    while (this.#waiting.length > 0) {
      // Lets in the updates that have already reached the sockets.
      await setImmediate();
      await this.#commit(this.#nextGroup());
    }
    this.#isWorking = false;
  }

  #nextGroup(): Update[] {
    let records = 0;
    const end = this.#waiting.findIndex(({ message }, index) => {
      records += 1 + message.answers.length + message.authorities.length;
      // The serial moves only between groups, and clients use it to find out whether anyone got in before them.
      return index > 0 && (records > GROUP_RECORDS || mentionsSoa(message));
    });
    return this.#waiting.splice(0, end < 0 ? this.#waiting.length : end);
  }

  async #commit(group: readonly Update[]): Promise<void> {
    try {
      const next = await this.#zone.commit({
        cause: "update",
        make: (current) => {
          if (current === undefined) throw new Error("the zone is not being served");
          const updated = group.reduce((zone, update) => this.#apply(zone, update), current);
          return updated === current ? undefined : updated;
        },
      });
      for (const update of group) this.#report(update, next);
    } catch (error) {
      if (group.length > 1) {
        // A later step of the commit may object to just one of them.
        for (const update of group) await this.#commit([update]);
        return;
      }
      this.#log.throttled("error", group[0].subject, `not applied: ${messageOf(error)}`);
      group[0].answer(error instanceof ReadOnlyZone ? Rcode.REFUSED : Rcode.SERVFAIL);
    }
  }

  #apply(before: Zone, update: Update): Zone {
    update.refusal = undefined;
    try {
      const signed = this.#zone.config["dnssec-signing"];
      const { zone, skipped } = applyUpdate(before, update.message, { signed, hash: hashPage });
      this.#check(before, zone);
      update.skipped = skipped;
      return zone;
    } catch (error) {
      if (!(error instanceof UpdateRefused || error instanceof InputError)) throw error;
      update.refusal = error instanceof UpdateRefused ? error : new UpdateRefused(Rcode.REFUSED, error.message);
      return before;
    }
  }

  #check(before: Zone, after: Zone): void {
    const { "zone-max-size": limit = Number.POSITIVE_INFINITY, "semantic-checks": checks } = this.#zone.config;
    const { wireSize } = after.layout;
    if (wireSize > limit && wireSize > before.layout.wireSize) {
      throw new InputError({
        cause: `the zone would take ${wireSize} bytes`,
        fix: `raise zone-max-size from ${limit}`,
      });
    }
    const fault = checkChange(before, after).find((finding) => severityOf(finding, checks) === "error");
    if (fault) throw new InputError(fault);
  }

  #report({ subject, answer, refusal, skipped = [] }: Update, next: Zone | undefined): void {
    if (refusal) this.#log.throttled("notice", subject, `${rcodeName(refusal.rcode)}: ${refusal.message}`);
    else {
      for (const reason of skipped) this.#log.throttled("notice", subject, reason);
      this.#log.info(subject, next ? `applied, serial ${next.serial}` : "nothing to change");
    }
    answer(refusal?.rcode ?? Rcode.NOERROR);
  }
}

function mentionsSoa({ answers, authorities }: Message): boolean {
  return [...answers, ...authorities].some(({ type }) => type === Type.SOA);
}

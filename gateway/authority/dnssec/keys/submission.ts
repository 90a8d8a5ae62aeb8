import { toHex } from "../../../../engine/bytes.ts";
import { keyTag } from "../../../../engine/dnssec/keys/dnskey.ts";
import type { Key } from "../../../../engine/dnssec/keys/key.ts";
import { messageOf } from "../../../../engine/problem.ts";
import { Type } from "../../../../engine/protocol.ts";
import { formatRdata } from "../../../../engine/records/rdata.ts";
import type { Remote } from "../../../../schema/config/config.ts";
import type { Remotes } from "../../../client/remote/remotes.ts";
import type { Timer } from "../../../platform/clock.ts";
import type { Context } from "../../../platform/context.ts";
import type { JobQueue } from "../../../platform/job-queue.ts";
import type { Severity } from "../../../platform/log/log.ts";
import { dsRdata } from "../../../zone/dnssec/ds.ts";
import type { ManagedZone } from "../../../zone/managed-zone.ts";
import type { DnssecEvents } from "../events.ts";
import { ksksIn } from "./apex-records.ts";
import { type KeyManager, RETRY_SECONDS } from "./key-manager.ts";
import { askForDs, pushDs } from "./parent.ts";

export interface SubmissionContext extends Context {
  readonly events: DnssecEvents;
  readonly remotes: Remotes;
  /** Bounds how many zones talk to their parents at once. */
  readonly queue: JobQueue;
}

type Task = "check" | "push";

interface Plan {
  readonly timer: Timer;
  /** What the task was about when it was planned. */
  readonly subject: string | undefined;
  isUnderWay: boolean;
}

/** Gets a KSK's DS into the parent zone: says that it is wanted, sends it with `ds-push`, and looks for it there. */
export class Submission {
  readonly #zone: ManagedZone;
  readonly #manager: KeyManager;
  readonly #context: SubmissionContext;
  readonly #confirm: (id: string) => Promise<void>;
  /** Those that are waiting or under way. */
  readonly #tasks = new Map<Task, Plan>();
  #announced: readonly string[] = [];
  #stopped = false;

  constructor(
    zone: ManagedZone,
    manager: KeyManager,
    context: SubmissionContext,
    confirm: (id: string) => Promise<void>,
  ) {
    this.#zone = zone;
    this.#manager = manager;
    this.#context = context;
    this.#confirm = confirm;
  }

  /** Starts what the version being served calls for. */
  consider(): void {
    const ready = this.#ready();
    for (const key of ready) if (!this.#announced.includes(key.id)) this.#announce(key);
    this.#announced = ready.map(({ id }) => id);
    if (ready.length > 0 && this.#parents().length > 0) this.#plan("check", 0);
    if (this.#unpushed()) this.#plan("push", 0);
  }

  /** Drops the waits, which a new config may have shortened. */
  restart(): void {
    for (const { timer } of this.#tasks.values()) timer.cancel();
    this.#tasks.clear();
  }

  stop(): void {
    this.#stopped = true;
    this.restart();
  }

  /** A wait holds only for what was tried: new keys end it. */
  #plan(task: Task, seconds: number): void {
    const [planned, subject] = [this.#tasks.get(task), this.#subjectOf(task)];
    if (this.#stopped || (planned && (planned.isUnderWay || planned.subject === subject))) return;
    planned?.timer.cancel();
    const run = async (): Promise<void> => {
      if (this.#tasks.get(task) !== plan) return;
      plan.isUnderWay = true;
      const again = await (task === "check" ? this.#check() : this.#push()).catch((error) => {
        this.#log("warning", `DS ${task} failed, and is tried again in 5 minutes: ${messageOf(error)}`);
        return RETRY_SECONDS;
      });
      if (this.#tasks.get(task) !== plan) return;
      this.#tasks.delete(task);
      const now = this.#subjectOf(task);
      if (now !== undefined && now !== subject) this.#plan(task, 0);
      else if (again !== undefined) this.#plan(task, again);
    };
    const timer = this.#context.clock.after(seconds, () => this.#context.queue.add(run));
    const plan: Plan = { timer, subject, isUnderWay: false };
    this.#tasks.set(task, plan);
  }

  #subjectOf(task: Task): string | undefined {
    if (task === "push") return this.#unpushed()?.summary;
    const ids = this.#ready().map(({ id }) => id);
    return ids.join() || undefined;
  }

  #announce({ id, dnskey }: Key): void {
    const { origin, name } = this.#zone;
    const ds = formatRdata(Type.DS, dsRdata(origin, dnskey, this.#manager.ring.policy["cds-digest-type"]));
    this.#log("notice", `KSK submission, waiting for the parent to publish: ${name} DS ${ds}`);
    this.#context.events.emit("ksk-submission", name, keyTag(dnskey), id);
  }

  /** Returns the seconds until the next check, if one is needed. */
  async #check(): Promise<number | undefined> {
    const { ring } = this.#manager;
    const [ready, parents] = [this.#ready(), this.#parents()];
    if (ready.length === 0 || parents.length === 0) return undefined;
    const { remotes } = this.#context;
    const replies = await Promise.all(parents.map((parent) => askForDs(remotes, parent, ring.origin, ready)));
    if (this.#stopped) return undefined;
    for (const { parent, ds, error } of replies) {
      const outcome = error ?? (ds.some(({ matches }) => matches) ? "the DS is there" : "the DS is not there yet");
      this.#log(error ? "warning" : "info", `DS check, parent ${parent}: ${outcome}`);
    }
    // The old set's TTL counts too, and a resolver gives only what is left of one.
    const dsTtl = Math.max(0, ...replies.flatMap(({ ds }) => ds.map(({ ttl }) => ttl)));
    if (dsTtl > (ring.state.dsTtl ?? 0)) await this.#store({ dsTtl });
    const found = ready.findLast(({ id }) => replies.every(({ ds }) => ds.some(({ keyId }) => keyId === id)));
    if (!found) return ring.policy["ksk-submission"]?.["check-interval"];
    await this.#confirm(found.id);
    return this.#ready().length > 0 ? 0 : undefined;
  }

  /** Returns the seconds until the next try, if one is needed. */
  async #push(): Promise<number | undefined> {
    const wanted = this.#unpushed();
    if (!wanted) return undefined;
    const { ring, served, propagation } = this.#manager;
    // Every server of the zone must have the key before the parent points to it.
    if (served === undefined || served < propagation) return Math.max(Math.ceil(propagation - (served ?? 0)), 1);
    const { remotes } = this.#context;
    const ttl = ring.state.dnskeyTtl?.ttl ?? 0;
    // The set that is about to be replaced may stay in caches for longer than the new one.
    const before = await Promise.all(wanted.targets.map((remote) => askForDs(remotes, remote, ring.origin, [])));
    if (this.#stopped) return undefined;
    const ttls = before.flatMap(({ ds }) => ds.map((record) => record.ttl));
    // From here until all have accepted, what the parents hold is not known.
    await this.#store({ dsTtl: Math.max(ring.state.dsTtl ?? 0, ttl, ...ttls), pushed: undefined });
    const pushes = wanted.targets.map((remote) => pushDs(remotes, remote, ring.origin, wanted.ds, ttl));
    // All end before one's failure counts, so that a slow one cannot undo the next push.
    await Promise.allSettled(pushes);
    await Promise.all(pushes);
    if (this.#stopped) return undefined;
    await this.#store({ pushed: wanted.summary });
    this.#log("info", `DS push, accepted by ${wanted.targets.map(({ id }) => id).join(", ")}`);
    this.#tasks.get("check")?.timer.cancel();
    this.#tasks.delete("check");
    this.consider();
    return undefined;
  }

  #unpushed(): { targets: readonly Remote[]; ds: Uint8Array[]; summary: string } | undefined {
    const { config, contents, origin } = this.#zone;
    const { policy, state } = this.#manager.ring;
    const targets = config["ds-push"].length > 0 ? config["ds-push"] : policy["ds-push"];
    const cds = targets.length > 0 ? contents?.rrset(origin, Type.CDS)?.rdatas : undefined;
    if (!cds) return undefined;
    const summary = [...targets.map(({ id }) => id), ...cds.map((rdata) => toHex(rdata))].join(" ");
    // RFC 8078 §4: algorithm 0 asks for no DS at all.
    return summary === state.pushed ? undefined : { targets, ds: cds.filter((rdata) => rdata[2] !== 0), summary };
  }

  #store(change: { dsTtl?: number; pushed?: string }): Promise<void> {
    return this.#zone.exclusively(() => this.#manager.update(change));
  }

  #ready(): Key[] {
    return ksksIn("ready", this.#manager.ring.keys, this.#manager.now);
  }

  #parents(): readonly Remote[] {
    return this.#manager.ring.policy["ksk-submission"]?.parent ?? [];
  }

  #log(severity: Severity, message: string): void {
    if (!this.#stopped) this.#context.log.write(severity, { zone: this.#zone.name, op: "DNSSEC" }, message);
  }
}

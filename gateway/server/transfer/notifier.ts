import type { Zone } from "../../../engine/image/zone.ts";
import { messageOf } from "../../../engine/problem.ts";
import { Class, Flag, Opcode, Rcode, rcodeName, Type } from "../../../engine/protocol.ts";
import type { Remote } from "../../../schema/config/config.ts";
import { ednsWith, type Outgoing } from "../../client/remote/conversation.ts";
import type { Remotes } from "../../client/remote/remotes.ts";
import type { Timer } from "../../platform/clock.ts";
import type { Context } from "../../platform/context.ts";
import { JobQueue } from "../../platform/job-queue.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";

/** For each remote, so that one that is down delays no other. */
const NOTIFIES_AT_ONCE = 4;

/** What one remote has yet to be told of one zone. It is always told the serial of the moment. */
interface Pending {
  /** Resolves, with what went wrong if anything, when this try is over. */
  readonly tried: PromiseWithResolvers<string | undefined>;
  readonly failures: number;
  /** The remote's being down has been logged. */
  isKnownDown: boolean;
  isQueued: boolean;
  retry?: { readonly at: number; readonly timer: Timer };
}

interface Line {
  readonly queue: JobQueue;
  readonly pending: Map<ManagedZone, Pending>;
}

/** Remembers across restarts which remotes, by id, have acknowledged a serial. */
export interface NotifyRecord {
  notifiedOf(zone: ManagedZone, serial: number): readonly string[];
  noteNotified(zone: ManagedZone, serial: number, remote: string): void;
}

type Uses = Context<{ zones: ZoneSet; remotes: Remotes; notified: NotifyRecord }>;

/** Sends NOTIFY (RFC 1996), and sends it again until it is answered. */
export class Notifier {
  readonly #context: Uses;
  /** By the remote's id. */
  readonly #lines = new Map<string, Line>();
  #stopped = false;

  constructor(context: Uses) {
    this.#context = context;
  }

  /** Resolves, with the failures, once each remote has been tried. */
  async notify(zone: ManagedZone, remotes = zone.config.notify): Promise<string[]> {
    const failures = await Promise.all(remotes.map(({ id }) => this.#enqueue(zone, id, 0)));
    return failures.filter((failure) => failure !== undefined);
  }

  /** When the zone's next NOTIFY leaves, in Unix seconds. */
  nextAt(zone: ManagedZone): number | undefined {
    const pending = [...this.#lines.values()].flatMap((line) => line.pending.get(zone) ?? []);
    const times = pending.map(({ retry }) => retry?.at ?? this.#context.clock.now());
    return times.length > 0 ? Math.min(...times) : undefined;
  }

  stop(): void {
    this.#stopped = true;
    for (const { pending } of this.#lines.values()) {
      for (const owed of pending.values()) owed.retry?.timer.cancel();
    }
  }

  #enqueue(zone: ManagedZone, id: string, failures: number): Promise<string | undefined> {
    const line = this.#lines.get(id) ?? { queue: new JobQueue(() => NOTIFIES_AT_ONCE), pending: new Map() };
    this.#lines.set(id, line);
    const earlier: Pending | undefined = line.pending.get(zone);
    if (earlier?.isQueued) return earlier.tried.promise;
    earlier?.retry?.timer.cancel();
    const isKnownDown = earlier?.isKnownDown ?? false;
    const owed: Pending = { tried: Promise.withResolvers(), failures, isKnownDown, isQueued: true };
    line.pending.set(zone, owed);
    line.queue.add(async () => {
      owed.isQueued = false;
      owed.tried.resolve(await this.#try(zone, id, owed));
      if (owed.retry === undefined && line.pending.get(zone) === owed) line.pending.delete(zone);
    }, failures === 0);
    return owed.tried.promise;
  }

  async #try(zone: ManagedZone, id: string, owed: Pending): Promise<string | undefined> {
    const { log, zones, remotes } = this.#context;
    const { contents } = zone;
    const remote = zone.config.notify.find((other) => other.id === id);
    if (this.#stopped || !zones.has(zone) || !contents || !remote) return "the zone is not served";
    try {
      const { reply, peer } = await remotes.ask(remote, notifyMessage(zone, contents));
      const subject = { zone: zone.name, op: "NOTIFY", dir: "outgoing", peer } as const;
      if (reply.rcode === Rcode.NOERROR) {
        this.#context.notified.noteNotified(zone, contents.serial, id);
        return void log.info(subject, `serial ${contents.serial}`);
      }
      // RFC 1996 §3.12, §4.8: any answer ends the retries.
      log.warning(subject, `the reply is ${rcodeName(reply.rcode)}; check the remote's ACL`);
      return `${peer} replied ${rcodeName(reply.rcode)}`;
    } catch (error) {
      if (!this.#stopped) this.#failed(zone, remote, owed, messageOf(error));
      return messageOf(error);
    }
  }

  #failed(zone: ManagedZone, { id }: Remote, owed: Pending, reason: string): void {
    const { clock, log } = this.#context;
    const subject = { zone: zone.name, op: "NOTIFY", dir: "outgoing" } as const;
    if (this.#lines.get(id)?.pending.get(zone) !== owed) return;
    if (owed.failures >= (zone.config["notify-retries"] ?? Infinity))
      return log.warning(subject, `given up: ${reason}`);
    if (!owed.isKnownDown) log.warning(subject, `failed, and will be sent again: ${reason}`);
    owed.isKnownDown = true;
    const wait = Math.min(2 ** owed.failures, zone.config["notify-timeout"]);
    const timer = clock.after(wait, () => void this.#enqueue(zone, id, owed.failures + 1));
    owed.retry = { at: clock.now() + wait, timer };
  }
}

/** RFC 1996 §3.7, §4.5. */
function notifyMessage({ config }: ManagedZone, contents: Zone): Outgoing {
  const option = config["request-edns-option"];
  return {
    opcode: Opcode.NOTIFY,
    flags: Flag.AA,
    questions: [{ name: contents.origin, type: Type.SOA, class: Class.IN }],
    answers: [{ ...contents.soaRecord, class: Class.IN }],
    edns: option && ednsWith([option]),
  };
}

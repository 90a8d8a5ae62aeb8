import type { Zone } from "../../../engine/image/zone.ts";
import { messageOf } from "../../../engine/problem.ts";
import { Class, Flag, Opcode, Rcode, rcodeName, Type } from "../../../engine/protocol.ts";
import type { Remote } from "../../../schema/config/config.ts";
import { ednsWith, type Outgoing } from "../../client/remote/conversation.ts";
import type { Remotes } from "../../client/remote/remotes.ts";
import type { Gateway } from "../../gateway.ts";
import type { Alarm } from "../../platform/clock.ts";
import { JobQueue } from "../../platform/job-queue.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";

/** For each remote, so that one that is down delays no other. */
const NOTIFIES_AT_ONCE = 4;

/** What one remote has yet to be told of one zone. It is always told the serial of the moment. */
interface Notice {
  /** Resolves, with what went wrong if anything, when this try is over. */
  readonly tried: PromiseWithResolvers<string | undefined>;
  readonly failures: number;
  /** The remote's being down has been logged. */
  isKnownDown: boolean;
  isQueued: boolean;
  retry?: { readonly at: number; readonly alarm: Alarm };
}

interface Line {
  readonly queue: JobQueue;
  readonly notices: Map<ManagedZone, Notice>;
}

/** Sends NOTIFY (RFC 1996), and sends it again until it is answered. */
export class Notifier {
  readonly #gateway: Pick<Gateway, "clock" | "log" | "zones">;
  readonly #remotes: Remotes;
  /** By the remote's id. */
  readonly #lines = new Map<string, Line>();
  #stopped = false;

  constructor(gateway: Pick<Gateway, "clock" | "log" | "zones">, remotes: Remotes) {
    this.#gateway = gateway;
    this.#remotes = remotes;
  }

  /** Resolves, with the failures, once each remote has been tried. */
  async notify(zone: ManagedZone, remotes = zone.config.notify): Promise<string[]> {
    const failures = await Promise.all(remotes.map(({ id }) => this.#enqueue(zone, id, 0)));
    return failures.filter((failure) => failure !== undefined);
  }

  /** When the zone's next NOTIFY leaves, in Unix seconds. */
  nextAt(zone: ManagedZone): number | undefined {
    const notices = [...this.#lines.values()].flatMap((line) => line.notices.get(zone) ?? []);
    const times = notices.map(({ retry }) => retry?.at ?? this.#gateway.clock.now());
    return times.length > 0 ? Math.min(...times) : undefined;
  }

  stop(): void {
    this.#stopped = true;
    for (const { notices } of this.#lines.values()) {
      for (const notice of notices.values()) notice.retry?.alarm.cancel();
    }
  }

  #enqueue(zone: ManagedZone, id: string, failures: number): Promise<string | undefined> {
    const line = this.#lines.get(id) ?? { queue: new JobQueue(() => NOTIFIES_AT_ONCE), notices: new Map() };
    this.#lines.set(id, line);
    const earlier: Notice | undefined = line.notices.get(zone);
    if (earlier?.isQueued) return earlier.tried.promise;
    earlier?.retry?.alarm.cancel();
    const isKnownDown = earlier?.isKnownDown ?? false;
    const notice: Notice = { tried: Promise.withResolvers(), failures, isKnownDown, isQueued: true };
    line.notices.set(zone, notice);
    line.queue.add(async () => {
      notice.isQueued = false;
      notice.tried.resolve(await this.#try(zone, id, notice));
      if (notice.retry === undefined && line.notices.get(zone) === notice) line.notices.delete(zone);
    }, failures === 0);
    return notice.tried.promise;
  }

  async #try(zone: ManagedZone, id: string, notice: Notice): Promise<string | undefined> {
    const { log, zones } = this.#gateway;
    const { contents } = zone;
    const remote = zone.config.notify.find((other) => other.id === id);
    if (this.#stopped || !zones.has(zone) || !contents || !remote) return "the zone is not served";
    try {
      const { reply, peer } = await this.#remotes.ask(remote, notifyMessage(zone, contents));
      const subject = { zone: zone.name, op: "NOTIFY", dir: "outgoing", peer } as const;
      if (reply.rcode === Rcode.NOERROR) return void log.info(subject, `serial ${contents.serial}`);
      // RFC 1996 §3.12, §4.8: any answer ends the retries.
      log.warning(subject, `the reply is ${rcodeName(reply.rcode)}; check the remote's ACL`);
      return `${peer} replied ${rcodeName(reply.rcode)}`;
    } catch (error) {
      if (!this.#stopped) this.#failed(zone, remote, notice, messageOf(error));
      return messageOf(error);
    }
  }

  #failed(zone: ManagedZone, { id }: Remote, notice: Notice, reason: string): void {
    const { clock, log } = this.#gateway;
    const subject = { zone: zone.name, op: "NOTIFY", dir: "outgoing" } as const;
    if (this.#lines.get(id)?.notices.get(zone) !== notice) return;
    if (notice.failures >= (zone.config["notify-retries"] ?? Infinity))
      return log.warning(subject, `given up: ${reason}`);
    if (!notice.isKnownDown) log.warning(subject, `failed, and will be sent again: ${reason}`);
    notice.isKnownDown = true;
    const wait = Math.min(2 ** notice.failures, zone.config["notify-timeout"]);
    const alarm = clock.after(wait, () => void this.#enqueue(zone, id, notice.failures + 1));
    notice.retry = { at: clock.now() + wait, alarm };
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

import { messageOf } from "../../engine/problem.ts";
import { Rcode, rcodeName } from "../../engine/protocol.ts";
import { RCODE_MASK } from "../../engine/wire/layout.ts";
import type { Remote } from "../../schema/config/config.ts";
import type { AuthorizedRequest } from "../access/authorized-request.ts";
import type { Gateway } from "../gateway.ts";
import type { Service } from "../service.ts";
import type { ManagedZone } from "../zone/managed-zone.ts";
import { UpdateQueue } from "./queue.ts";

/** For each zone, so that one that is frozen or flooded keeps no other from its updates. */
const MAX_WAITING = 1000;
const MAX_WAITING_BYTES = 4 * 1024 * 1024;
/** Each takes a connection. This also ends a loop of secondaries that forward to each other. */
const MAX_FORWARDING = 32;

/** A zone's updates that have no answer yet. */
interface Backlog {
  count: number;
  bytes: number;
  queue?: UpdateQueue;
}

/** Dynamic updates (RFC 2136): a primary applies them, and a secondary passes them on. */
export class UpdateService implements Service {
  readonly #gateway: Pick<Gateway, "log" | "transfers">;
  readonly #backlogs = new Map<ManagedZone, Backlog>();

  constructor(gateway: Gateway) {
    this.#gateway = gateway;
  }

  /** Takes an UPDATE that TSIG and the zone's ACL have let through. */
  async handle(request: AuthorizedRequest): Promise<void> {
    const { zone, wire } = request;
    const { master, "ddns-master": primary = master[0] } = zone.config;
    const isSecondary = master.length > 0;
    const backlog = this.#backlogs.get(zone) ?? { count: 0, bytes: 0 };
    if (backlog.count >= (isSecondary ? MAX_FORWARDING : MAX_WAITING) || backlog.bytes >= MAX_WAITING_BYTES) {
      const reason = zone.frozen ? "the zone is frozen; thaw it" : "send them more slowly";
      return this.#fail(request, `not applied, since ${backlog.count} updates are waiting: ${reason}`);
    }
    this.#backlogs.set(zone, backlog);
    backlog.count++;
    backlog.bytes += wire.length;
    try {
      await (isSecondary ? this.#forward(request, primary) : this.#apply(request, backlog));
    } finally {
      backlog.bytes -= wire.length;
      if (--backlog.count === 0) this.#backlogs.delete(zone);
    }
  }

  stop(): void {
    for (const zone of this.#backlogs.keys()) zone.dropHeld("the server is stopping");
  }

  async #apply({ zone, message, subject, reply }: AuthorizedRequest, backlog: Backlog): Promise<void> {
    backlog.queue ??= new UpdateQueue(zone, this.#gateway.log);
    return reply(await backlog.queue.submit(message, subject));
  }

  /** RFC 2136 §6. The client's signature stays on, so the primary's ACL judges the client and not us. */
  async #forward(request: AuthorizedRequest, primary: Remote): Promise<void> {
    const { log, transfers } = this.#gateway;
    let reply: Uint8Array;
    try {
      reply = await transfers.remotes.relay(primary, request.wire);
    } catch (error) {
      return this.#fail(request, `not forwarded to ${primary.id}: ${messageOf(error)}`);
    }
    log.throttled(
      "info",
      request.subject,
      `forwarded to ${primary.id}, which says ${rcodeName(reply[3] & RCODE_MASK)}`,
    );
    return request.relay(reply);
  }

  #fail({ subject, reply }: AuthorizedRequest, reason: string): Promise<void> {
    this.#gateway.log.throttled("warning", subject, reason);
    return reply(Rcode.SERVFAIL);
  }
}

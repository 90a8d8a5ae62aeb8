import { messageOf } from "../../../engine/problem.ts";
import { Rcode, rcodeName } from "../../../engine/protocol.ts";
import type { Remote } from "../../../schema/config/options/access.ts";
import type { Remotes } from "../../client/remote/remotes.ts";
import type { Context } from "../../platform/context.ts";
import type { Service } from "../../platform/service.ts";
import type { AuthorizedRequest } from "../../server/access/authorized-request.ts";
import type { Router } from "../../server/access/router.ts";
import { primaryForUpdates } from "../../zone/intent.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { Backlog } from "./backlog.ts";
import { type Forwarded, forward } from "./forward.ts";
import { UpdateQueue } from "./queue.ts";

/** For each zone, so that one that is frozen or flooded keeps no other from its updates. */
const MAX_WAITING = 1000;
const MAX_WAITING_BYTES = 4 * 1024 * 1024;
/** Each takes a connection. This also ends a loop of secondaries that forward to each other. */
const MAX_FORWARDING = 32;
/** For all zones where updates may wait long: a quarter of the requests that a UDP listener lets wait. */
const MAX_HELD_DATAGRAMS = 512;

type Uses = Context<{ remotes: Remotes; router: Router }>;

/** Dynamic updates (RFC 2136): a primary applies them, and a secondary passes them on. */
export class UpdateService implements Service {
  readonly #context: Uses;
  readonly #backlogs = new Map<ManagedZone, Backlog>();
  readonly #queues = new WeakMap<ManagedZone, UpdateQueue>();

  constructor(context: Uses) {
    this.#context = context;
    context.router.handlers.update = (request) => this.#handle(request);
  }

  /** Takes an UPDATE that TSIG and the zone's ACL have let through. */
  async #handle(request: AuthorizedRequest): Promise<void> {
    const { zone } = request;
    const backlog = this.#backlogs.get(zone) ?? new Backlog(this.#context.clock, (gone) => this.#withdraw(gone));
    if (this.#isFull(backlog, request)) {
      const reason = zone.frozen ? "the zone is frozen; thaw it" : "send them more slowly";
      return this.#fail(request, `not applied, since ${backlog.count} updates are waiting: ${reason}`);
    }
    this.#backlogs.set(zone, backlog);
    backlog.add(request);
    let isMisdirected: boolean;
    try {
      isMisdirected = await this.#settle(request);
    } finally {
      backlog.delete(request);
      if (backlog.count === 0) this.#backlogs.delete(zone);
    }
    if (isMisdirected) return this.#handle(request);
  }

  stop(): void {
    for (const zone of this.#backlogs.keys()) {
      zone.dropHeld("the server is stopping");
      this.#queues.get(zone)?.dropDelayed();
    }
  }

  #isFull(backlog: Backlog, { zone, client, signal }: AuthorizedRequest): boolean {
    const isSecondary = primaryForUpdates(zone.config) !== undefined;
    if (backlog.count >= (isSecondary ? MAX_FORWARDING : MAX_WAITING) || backlog.bytes >= MAX_WAITING_BYTES)
      return true;
    if (isSecondary || !mayWaitLong(zone) || backlog.connections.has(signal)) return false;
    // The listeners must keep room for everybody else. One zone gets half of what all do.
    const kind = client.transport === "udp" ? "datagrams" : "connections";
    const limit = kind === "datagrams" ? MAX_HELD_DATAGRAMS : this.#context.config.server["tcp-max-clients"] / 2;
    const held = this.#backlogs
      .entries()
      .reduce((sum, [other, its]) => sum + (mayWaitLong(other) ? its[kind].size : 0), 0);
    return held >= limit || backlog[kind].size >= limit / 2;
  }

  /** True, with no reply sent, if the zone has become a secondary while the update waited. */
  async #settle(request: AuthorizedRequest): Promise<boolean> {
    const { zone, signal } = request;
    const primary = primaryForUpdates(zone.config);
    if (primary) return this.#forward(request, primary).then(() => false);
    const queue = this.#queues.get(zone) ?? new UpdateQueue(zone, this.#context);
    this.#queues.set(zone, queue);
    const submitted = queue.submit(request);
    if (signal.aborted) this.#withdraw(request);
    const outcome = await submitted;
    if (outcome === "secondary") return true;
    if (outcome === "withdrawn")
      await this.#fail(
        request,
        `not applied: the zone ${zone.frozen ? "is frozen" : "awaits a validator"}, and the client has gone`,
      );
    else await (typeof outcome === "number" ? request.reply(outcome) : request.deny(outcome.denied));
    return false;
  }

  /** Elsewhere the turn comes soon, and a client need not stay for its reply. */
  #withdraw(request: AuthorizedRequest): void {
    if (mayWaitLong(request.zone)) this.#queues.get(request.zone)?.withdraw(request);
  }

  async #forward(request: AuthorizedRequest, primary: Remote): Promise<void> {
    const { log, clock, remotes } = this.#context;

    let forwarded: Forwarded;
    try {
      forwarded = await remotes.converse(primary, (talk) => forward(talk, request, clock));
    } catch (error) {
      return this.#fail(request, `not forwarded to ${primary.id}: ${messageOf(error)}`);
    }
    const { rcode, reply } = forwarded;
    log.throttled("info", request.subject, `forwarded to ${primary.id}, which says ${rcodeName(rcode)}`);
    return reply ? request.relay(reply) : request.reply(rcode);
  }

  #fail({ subject, reply }: AuthorizedRequest, reason: string): Promise<void> {
    this.#context.log.throttled("warning", subject, reason);
    return reply(Rcode.SERVFAIL);
  }
}

function mayWaitLong({ frozen, config }: ManagedZone): boolean {
  return frozen || config["external-validation"] !== undefined;
}

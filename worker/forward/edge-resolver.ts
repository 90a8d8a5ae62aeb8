import { Failover } from "../../engine/forward/failover.ts";
import { encodeQuery, type UpstreamQuery, upstreamQuery } from "../../engine/forward/query.ts";
import { extendedError } from "../../engine/forward/reply.ts";
import type { OwnAnswer, Resolved } from "../../engine/forward/resolution.ts";
import { replyWith, resolve } from "../../engine/forward/resolution.ts";
import { MissingPage } from "../../engine/image/page-cache.ts";
import { messageOf, unlessInvalid } from "../../engine/problem.ts";
import { Class, ExtendedError, Flag, Opcode, Rcode } from "../../engine/protocol.ts";
import { DEFAULT_PAYLOAD, decodeMessage, type Message } from "../../engine/wire/message.ts";
import { decodeForwarding } from "../../schema/edge/forwarding.ts";
import type { Background, Env } from "../env.ts";
import { loadPage } from "../storage/pages.ts";
import { EdgeBlocklists } from "./blocklists.ts";
import type { EdgeRoute } from "./forwarders.ts";
import { now, routesOf } from "./forwarders.ts";

const DELIVERY = { transport: "https", udpPayload: DEFAULT_PAYLOAD, recursionAvailable: true } as const;

type Reply = Uint8Array | undefined;

/** One request, as far as resolving needs it. */
export interface Asker {
  readonly env: Env;
  readonly background: Background;
  /** It came by the secret path. */
  readonly isTrusted: boolean;
  /** The id of the page of forwarders. It is up to date once `askZones` has answered. */
  forwardingPage(): string | undefined;
  /** With `gotPrivateAnswer`, the private zones answer too. */
  askZones(query: Uint8Array, gotPrivateAnswer?: () => void): Reply | Promise<Reply>;
}

interface Setup {
  readonly page: string | undefined;
  readonly routes: readonly EdgeRoute[];
  readonly failover: Failover;
  /** By then every upstream has had its turn. */
  readonly lostAfter: number;
}

/** The published zones, and behind them DoH upstreams. Each isolate has its own, and learns for itself who is down. */
export class EdgeResolver {
  readonly #blocklists = new EdgeBlocklists();
  #setup: Setup | undefined;

  async answer(message: Uint8Array, asker: Asker): Promise<Reply> {
    const request = recursiveQuery(message);
    if (request === undefined) return asker.askZones(message, asker.isTrusted ? () => {} : undefined);
    const first = await askZones(message, asker);
    const { reply } = first;
    if (reply === undefined) return reply;
    const query = {
      ...upstreamQuery(request),
      waitUntil: (work: Promise<unknown>) => asker.background.waitUntil(work),
    };
    const own = ownAnswer(first);
    try {
      const setup = await this.#setupFor(asker);
      if (setup.routes.length === 0) return reply;
      const found = await this.#resolve(query, own, setup, asker);
      if (!found.answer && !found.failed) return reply;
      if (!own || found.answer !== own.answer || found.isPartial) return replyWith(request, found, DELIVERY);
      reply[3] |= Flag.RA;
      return reply;
    } catch (error) {
      // Without its rules, a name might go to a resolver that must not see it, or pass a list that blocks it.
      if (!(error instanceof MissingPage)) console.error(`forwarding failed: ${messageOf(error)}`);
      const errors = extendedError(ExtendedError.NOT_READY, "the rules for forwarding cannot be read");
      return own ? reply : replyWith(request, { errors }, DELIVERY);
    }
  }

  async #setupFor({ env, forwardingPage }: Asker): Promise<Setup> {
    const page = forwardingPage();
    if (this.#setup && this.#setup.page === page) return this.#setup;
    const bytes = page === undefined ? undefined : await loadPage(env, page);
    if (page !== undefined && bytes === undefined) {
      if (this.#setup?.page !== undefined) return this.#setup;
      throw new MissingPage(page);
    }
    const { resolvers, blocklists } = bytes ? decodeForwarding(bytes) : { resolvers: [], blocklists: [] };
    const routes = routesOf(resolvers, env, this.#setup?.routes ?? []);
    const lostAfter = routes.reduce(
      (sum, { spec, forwarder }) => sum + (forwarder.upstreams.length * spec.timeoutMs) / 1000,
      1,
    );
    this.#blocklists.adopt(blocklists);
    this.#setup = { page, routes, lostAfter, failover: new Failover({ now, lostAfter }) };
    return this.#setup;
  }

  /**
   * An isolate has no timers of its own, so probes ride on requests. A flight may be another request's, and is
   * dropped if that request is: `waitUntil` makes this rare, and the deadline makes it harmless.
   */
  #resolve(
    query: UpstreamQuery,
    own: OwnAnswer | undefined,
    { routes, failover, lostAfter }: Setup,
    asker: Asker,
  ): Promise<Resolved> {
    const { env, background, isTrusted } = asker;

    for (const upstream of routes.flatMap(({ forwarder }) => forwarder.upstreams)) {
      if (upstream.isProbeDue) background.waitUntil(upstream.probe());
    }
    const late = Promise.withResolvers<Resolved>();
    let timer: ReturnType<typeof setTimeout> | null = null;
    const resolved = resolve(query, {
      failover,
      ahead: [],
      behind: routes.map((route) => ({
        ...route,
        takesClient: isTrusted || !route.spec.isRestricted,
        blocklists: route.spec.blocklists.map((id) => this.#blocklists.named(id, env)),
      })),
      offersRecursion: true,
      askZones: async (asked) => {
        const found = asked === query ? own : ownAnswer(await askZones(encodeQuery(asked, true), asker));
        // Each name of a chain of CNAMEs has the whole time.
        clearTimeout(timer);
        timer = setTimeout(() => late.resolve({ failed: true }), 1000 * lostAfter);
        return found;
      },
    });
    const result = Promise.race([resolved, late.promise]).finally(() => clearTimeout(timer));
    background.waitUntil(result.catch(() => {}));
    return result;
  }
}

interface ZonesReply {
  readonly reply: Reply;
  readonly isPrivate: boolean;
}

/** For a stranger a private zone's names are refused like any that is not ours, but they are not forwarded either. */
async function askZones(message: Uint8Array, asker: Asker): Promise<ZonesReply> {
  let isPrivate = false;
  const reply = await asker.askZones(message, () => {
    isPrivate = true;
  });
  return { reply: isPrivate && !asker.isTrusted ? await asker.askZones(message) : reply, isPrivate };
}

function ownAnswer({ reply, isPrivate }: ZonesReply): OwnAnswer | undefined {
  const answer = reply && decodeMessage(reply);
  return answer && (isPrivate || answer.rcode !== Rcode.REFUSED) ? { answer, isPrivate } : undefined;
}

/** Undefined unless it is an ordinary query with RD. A gateway clears RD for clients that we must not forward for. */
function recursiveQuery(message: Uint8Array): Message | undefined {
  const request = unlessInvalid(() => decodeMessage(message));
  if (request === undefined) return undefined;
  const { opcode, flags, questions, tsig } = request;
  const isOrdinary = opcode === Opcode.QUERY && questions.length === 1 && questions[0].class === Class.IN && !tsig;
  return isOrdinary && flags & Flag.RD ? request : undefined;
}

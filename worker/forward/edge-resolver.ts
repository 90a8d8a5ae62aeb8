import { AnswerCache } from "../../engine/forward/cache.ts";
import { followCnames } from "../../engine/forward/cname.ts";
import { Failover } from "../../engine/forward/failover.ts";
import { Forwarder } from "../../engine/forward/forwarder.ts";
import { encodeQuery, type UpstreamQuery, upstreamQuery } from "../../engine/forward/query.ts";
import { encodeReply, failure } from "../../engine/forward/reply.ts";
import { Upstream } from "../../engine/forward/upstream.ts";
import { ROOT } from "../../engine/name.ts";
import { InputError } from "../../engine/problem.ts";
import { Class, Flag, Opcode, Rcode } from "../../engine/protocol.ts";
import { DEFAULT_PAYLOAD, decodeMessage, type Message } from "../../engine/wire/message.ts";
import type { Background } from "../env.ts";
import { postQuery, TIMEOUT_SECONDS } from "./doh-upstream.ts";

const CACHE_BYTES = 8 * 1024 * 1024;
const RULES = { maxErrors: 3, errorWindow: 30, probe: ROOT, probeInterval: 5 };
const DELIVERY = { transport: "https", udpPayload: DEFAULT_PAYLOAD, recursionAvailable: true } as const;

type Reply = Uint8Array | undefined;
type AskZones = (query: Uint8Array) => Reply | Promise<Reply>;

const now = (): number => Date.now() / 1000;

/** The published zones, and behind them DoH upstreams. Each isolate has its own, and learns for itself who is down. */
export class EdgeResolver {
  readonly #forwarder: Forwarder;
  readonly #failover: Failover;
  /** By then every upstream has had its turn. */
  readonly #lostAfter: number;

  constructor(urls: readonly URL[]) {
    const upstreams = urls.map(
      (url) =>
        new Upstream({
          name: url.origin,
          rules: RULES,
          edns: true,
          send: (query) => postQuery(url, query),
          now,
          changed,
        }),
    );
    const cache = new AnswerCache(CACHE_BYTES, 0);
    const nextOn = [Rcode.SERVFAIL, Rcode.REFUSED];
    this.#forwarder = new Forwarder({ id: "edge", upstreams, cache, nextOn, keptFlags: 0, recurses: true }, now);
    this.#lostAfter = (urls.length + 1) * TIMEOUT_SECONDS;
    this.#failover = new Failover({ now, lostAfter: this.#lostAfter });
  }

  async answer(message: Uint8Array, askZones: AskZones, background: Background): Promise<Reply> {
    const reply = await askZones(message);
    const request = recursiveQuery(message);
    if (reply === undefined || request === undefined) return reply;
    const query = upstreamQuery(request);
    const own = decodeMessage(reply);
    if (own.rcode === Rcode.REFUSED) {
      const answer = (await this.#forward(query, background)) ?? failure(request, Rcode.SERVFAIL);
      return encodeReply(request, answer, DELIVERY);
    }
    const whole = await followCnames(query.question, own, async (question) => {
      const next = { ...query, question };
      const ours = await askZones(encodeQuery(next, true));
      const answer = ours && decodeMessage(ours);
      return answer?.rcode === Rcode.REFUSED ? this.#forward(next, background) : answer;
    });
    if (whole !== undefined && whole !== own) return encodeReply(request, whole, DELIVERY);
    // Firefox follows a CNAME itself only if RA is clear.
    if (whole !== undefined) reply[3] |= Flag.RA;
    return reply;
  }

  /**
   * An isolate has no timers of its own, so probes ride on requests. A flight may be another request's, and is
   * dropped if that request is: `waitUntil` makes this rare, and the deadline makes it harmless.
   */
  async #forward(query: UpstreamQuery, background: Background): Promise<Message | undefined> {
    for (const upstream of this.#forwarder.upstreams) if (upstream.isProbeDue) background.waitUntil(upstream.probe());
    const late = Promise.withResolvers<undefined>();
    const timer = setTimeout(() => late.resolve(undefined), 1000 * this.#lostAfter);
    const resolved = this.#failover.resolve([this.#forwarder], query).then((attempt) => attempt.answer);
    const answer = Promise.race([resolved, late.promise]);
    background.waitUntil(answer);
    return answer.finally(() => clearTimeout(timer));
  }
}

function changed({ name, down, lastError }: Upstream): void {
  console.warn(down ? `upstream ${name} is down: ${lastError}` : `upstream ${name} is up again`);
}

/** Undefined unless it is an ordinary query with RD. A gateway clears RD for clients that we must not forward for. */
function recursiveQuery(message: Uint8Array): Message | undefined {
  try {
    const request = decodeMessage(message);
    const { opcode, flags, questions, tsig } = request;
    const isOrdinary = opcode === Opcode.QUERY && questions.length === 1 && questions[0].class === Class.IN && !tsig;
    return isOrdinary && flags & Flag.RD ? request : undefined;
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}

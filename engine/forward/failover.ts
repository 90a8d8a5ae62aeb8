import { type FlightRules, Flights } from "./flights.ts";
import { type Attempt, Forwarder } from "./forwarder.ts";
import { keyOf, type UpstreamQuery } from "./query.ts";

/** A resolver that takes the query: a forwarder, or one that is asked for this client alone. */
export type Step = Forwarder | (() => Promise<Attempt>);

/** Takes a query along resolvers until one answers. */
export class Failover {
  readonly #flights: Flights;
  /** How often a cache had the answer, and how often a server had to be waited for. */
  readonly #lookups: { hits: number; misses: number };

  constructor(rules: FlightRules, lookups = { hits: 0, misses: 0 }) {
    this.#lookups = lookups;
    this.#flights = new Flights(rules);
  }

  /** Each in turn, without those that are down. */
  async walk(steps: readonly Step[], query: UpstreamQuery): Promise<Attempt> {
    const attempt: Attempt = {};
    for (const run of runsOf(steps)) {
      Object.assign(attempt, await (Array.isArray(run) ? this.#askRun(run, query) : run()));
      if (attempt.answer) break;
    }
    return attempt;
  }

  /**
   * The same when nothing comes after: then a denial, a stale answer or a server that is down is the best there is.
   * Without an answer, `failed` is clear only if every resolver said that the query is not for it.
   */
  async resolve(steps: readonly Step[], query: UpstreamQuery): Promise<Omit<Attempt, "denial">> {
    const { answer, denial, failed, by, errors, stableFor } = await this.walk(steps, query);
    if (answer || (denial && !failed)) return { answer: answer ?? denial, by, stableFor };
    const forwarders = steps.filter((step) => step instanceof Forwarder);
    const down = forwarders.filter(({ upstreams }) => upstreams.every((upstream) => upstream.down));
    if (!failed && down.length === 0) return {};
    const known =
      forwarders.map((forwarder) => forwarder.stale(query)).find(Boolean) ?? (denial && { answer: denial, by });
    if (known || failed || down.every(({ upstreams }) => upstreams.length === 0))
      return { ...known, failed: true, errors };
    const last = await this.#flights.join(flightKey(down, query), () => askOneThatIsDown(down, query));
    return { ...last, answer: last.answer ?? last.denial };
  }

  /** Neighbouring forwarders make one flight, so that a query joins its twin whichever of them that has reached. */
  async #askRun(run: readonly Forwarder[], query: UpstreamQuery): Promise<Attempt> {
    const attempt: Attempt = {};
    for (const [i, forwarder] of run.entries()) {
      const known = forwarder.recall(query);
      if (known === undefined) this.#lookups.misses++;
      else if (known.answer) this.#lookups.hits++;
      const ask = (): Promise<Attempt> => askInTurn(run.slice(i), query);
      Object.assign(attempt, known ?? (await this.#flights.join(flightKey(run, query), ask)));
      if (!known || attempt.answer) break;
    }
    return attempt;
  }
}

async function askInTurn(forwarders: readonly Forwarder[], query: UpstreamQuery): Promise<Attempt> {
  const attempt: Attempt = {};
  for (const forwarder of forwarders) {
    Object.assign(attempt, forwarder.recall(query) ?? (await forwarder.ask(query)));
    if (attempt.answer) break;
  }
  return attempt;
}

/** They take turns, so whichever comes back first is found. */
function askOneThatIsDown(forwarders: readonly Forwarder[], query: UpstreamQuery): Promise<Attempt> {
  const { forwarder, upstream } = forwarders
    .flatMap((forwarder) => forwarder.upstreams.map((upstream) => ({ forwarder, upstream })))
    .reduce((best, next) => (next.upstream.lastAsked < best.upstream.lastAsked ? next : best));
  return forwarder.ask(query, upstream);
}

function runsOf(steps: readonly Step[]): (Forwarder[] | Exclude<Step, Forwarder>)[] {
  const runs: ReturnType<typeof runsOf> = [];
  for (const step of steps) {
    const last = runs.at(-1);
    if (!(step instanceof Forwarder)) runs.push(step);
    else if (Array.isArray(last)) last.push(step);
    else runs.push([step]);
  }
  return runs;
}

function flightKey(forwarders: readonly Forwarder[], query: UpstreamQuery): string {
  return `${keyOf(query)}\n${forwarders.map(({ key }) => key).join("\n")}`;
}

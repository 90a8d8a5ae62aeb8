import type { Attempt } from "./forwarder.ts";

export const MAX_FLIGHTS = 1024;
/** RFC 9520 §3.2. */
const FAILURE_SECONDS = 1;

export interface FlightRules {
  now(): number;
  /** For a host that may drop work part-way, so that it never settles: when to give it up for lost, in seconds. */
  readonly lostAfter?: number;
}

interface Flight {
  readonly result: Promise<Attempt>;
  /** After this, the same query starts a new flight. */
  until: number;
  shared: boolean;
}

/**
 * The queries that wait for an upstream. An identical one waits with the first, and sends nothing. This is also what
 * ends a forwarding loop: the query that comes back joins itself, and both time out.
 */
export class Flights {
  readonly #rules: FlightRules;
  readonly #flights = new Map<string, Flight>();
  #sweepAt = 0;

  constructor(rules: FlightRules) {
    this.#rules = rules;
  }

  join(key: string, fly: () => Promise<Attempt>): Promise<Attempt> {
    const now = this.#rules.now();
    const known = this.#flights.get(key);
    if (known !== undefined && now < known.until) {
      known.shared = true;
      return known.result;
    }
    if (!this.#hasRoom(now)) return Promise.resolve({ failed: true });
    const flight = { result: fly(), until: now + (this.#rules.lostAfter ?? Number.POSITIVE_INFINITY), shared: false };
    this.#flights.set(key, flight);
    flight.result.then(
      (attempt) => this.#land(key, flight, attempt),
      () => this.#land(key, flight, {}),
    );
    return flight.result;
  }

  #land(key: string, flight: Flight, { answer, denial, failed }: Attempt): void {
    // In a loop a copy of the query may still be on its way, and must not start the next round.
    if (flight.shared && failed && !answer && !denial) flight.until = this.#rules.now() + FAILURE_SECONDS;
    else if (this.#flights.get(key) === flight) this.#flights.delete(key);
  }

  #hasRoom(now: number): boolean {
    if (now >= this.#sweepAt) {
      this.#sweepAt = now + FAILURE_SECONDS;
      for (const [key, { until }] of this.#flights) if (now >= until) this.#flights.delete(key);
    }
    return this.#flights.size < MAX_FLIGHTS;
  }
}

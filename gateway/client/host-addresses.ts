import { lookup } from "node:dns/promises";
import type { Clock } from "../platform/clock.ts";

/** The system's resolver gives no TTL. */
const ADDRESS_SECONDS = 60;

/** The addresses of one host name, for UDP and QUIC. Node tries each by itself only for TCP. */
export class HostAddresses {
  readonly #clock: Clock;
  readonly #family: number;
  #known: { readonly found: Promise<string[]>; readonly until: number } | undefined;
  #lastToAnswer: string | undefined;

  /** `family` is 4, 6, or 0 for both. */
  constructor(clock: Clock, family: number) {
    this.#clock = clock;
    this.#family = family;
  }

  /** The next address is asked when one fails, or has been silent for its share of the time. The first reply wins. */
  async tryEach<Reply>(host: string, ask: (address: string) => Promise<Reply>, timeoutMs: number): Promise<Reply> {
    const all = await this.#addressesOf(host);
    const addresses = all.toSorted((a, b) => Number(b === this.#lastToAnswer) - Number(a === this.#lastToAnswer));
    const { promise, resolve, reject } = Promise.withResolvers<{ address: string; reply: Reply }>();
    let [asked, failed] = [0, 0];
    let timer: NodeJS.Timeout | undefined;
    const askNext = (): void => {
      clearTimeout(timer);
      const address = addresses[asked++];
      if (address === undefined) return;
      timer = setTimeout(askNext, timeoutMs / addresses.length);
      ask(address).then(
        (reply) => resolve({ address, reply }),
        (error) => (++failed === addresses.length ? reject(error) : askNext()),
      );
    };
    askNext();
    const { address, reply } = await promise.finally(() => {
      asked = addresses.length;
      clearTimeout(timer);
    });
    this.#lastToAnswer = address;
    return reply;
  }

  /** The system's resolver may be this very server, so known addresses are used while the next are looked up. */
  #addressesOf(host: string): Promise<string[]> {
    const known = this.#known;
    const now = this.#clock.elapsed();
    if (known && now < known.until) return known.found;
    const found = lookup(host, { all: true, family: this.#family, order: "ipv4first" }).then((all) =>
      all.map(({ address }) => address),
    );
    const until = now + ADDRESS_SECONDS;
    this.#known = { found: known?.found ?? found, until };
    found.then(
      () => {
        this.#known = { found, until };
      },
      () => {
        if (!known) this.#known = undefined;
      },
    );
    return this.#known.found;
  }
}

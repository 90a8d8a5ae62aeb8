import { type Address, parsePeerAddress } from "../../engine/address.ts";
import type { Client } from "../../engine/answer/client.ts";
import { EDGE_PLACE_FIELDS } from "../../schema/edge/place.ts";
import type { Visit } from "../doh/routes.ts";

type Sender = Pick<Visit, "req" | "isPersonal">;

const UNKNOWN_ADDRESS = new Uint8Array(4);

/** Who sent a request. Few answers depend on that, so nothing is read before the engine asks for it. */
export class RequestClient implements Client {
  readonly transport = "https";
  readonly port = 0;
  readonly gotPrivateAnswer: (() => void) | undefined;
  readonly #visit: Sender;
  #address: Address | undefined;

  constructor(visit: Sender, gotPrivateAnswer?: () => void) {
    this.#visit = visit;
    this.gotPrivateAnswer = gotPrivateAnswer;
  }

  /** Cloudflare sets CF-Connecting-IP itself, while anyone can write X-Forwarded-For. */
  get address(): Address {
    this.#address ??= parsePeerAddress(this.#visit.req.raw.headers.get("cf-connecting-ip") ?? "") ?? UNKNOWN_ADDRESS;
    return this.#address;
  }

  place(key: string): string | undefined {
    const field = EDGE_PLACE_FIELDS[key];
    return field && Reflect.get(this.#visit.req.raw.cf ?? {}, field)?.toString();
  }

  gotPersonalAnswer(): void {
    this.#visit.isPersonal = true;
  }
}

import type { Dispatcher } from "../../serve/dispatcher.ts";
import type { LiveSnapshot } from "../../serve/live-snapshot.ts";
import type { Request } from "../../serve/request.ts";
import { unwrapProxied } from "../proxy-header.ts";
import type { FrameWriter } from "./frame-writer.ts";
import type { Packet } from "./read-frame.ts";
import { copyOfRoute, type Route } from "./route.ts";

/** Past this, requests that need the main thread are dropped, and their clients ask again. */
const MAX_HANDED_OVER = 2048;

/** DNS over UDP, for one queue. */
export class Datagrams {
  readonly #dispatcher: Dispatcher;
  readonly #snapshot: LiveSnapshot;
  readonly #writer: FrameWriter;
  #handedOver = 0;
  /** Offered with each request, and replaced only when one has taken it, as few do. */
  #late = this.#lateReply();

  constructor(dispatcher: Dispatcher, snapshot: LiveSnapshot, writer: FrameWriter) {
    this.#dispatcher = dispatcher;
    this.#snapshot = snapshot;
    this.#writer = writer;
  }

  take(packet: Packet, payload: Uint8Array): void {
    const proxied = unwrapProxied(payload, payload.length, packet, this.#snapshot.proxies);
    const send = this.#handedOver < MAX_HANDED_OVER ? this.#late.send : undefined;
    const reply = this.#dispatcher.dispatch(proxied?.message ?? payload, proxied?.client ?? packet, send);
    if (reply instanceof Uint8Array) this.#writer.sendDatagram(packet.route, reply);
    else if (reply !== undefined) {
      this.#late.route = copyOfRoute(packet.route);
      this.#late = this.#lateReply();
      this.#handedOver++;
      void reply.then(this.#done);
    }
  }

  readonly #done = (): void => void this.#handedOver--;

  #lateReply(): { route?: Route; send: Request["send"] } {
    const late: { route?: Route; send: Request["send"] } = {
      send: async (reply) => late.route && this.#writer.sendDatagram(late.route, reply),
    };
    return late;
  }
}

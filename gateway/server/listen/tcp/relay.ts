import { raiseEvent } from "../../../platform/linux/epoll.ts";
import type { Dispatcher } from "../../serve/dispatcher.ts";
import { ClientGone } from "../../serve/request.ts";
import type { RelayOrder, RelayReport } from "./protocol.ts";

/** A transfer waits for a receipt after this much, but the one before last, so both threads have work meanwhile. */
const BYTES_PER_RECEIPT = 48 * 1024;

interface Line {
  readonly controller: AbortController;
  requests: number;
}

/** The main thread's end of the requests that one TCP thread cannot finish. */
export class Relay {
  readonly #dispatcher: Dispatcher;
  #order: (order: RelayOrder) => void;
  readonly #lines = new Map<number, Line>();
  /** By request, those who wait to hear whether a reply was sent, the earliest first. */
  readonly #receipts = new Map<number, ((wasSent: boolean) => void)[]>();

  /** `event` wakes the thread. */
  constructor(dispatcher: Dispatcher, tell: (order: RelayOrder) => void, event: number) {
    this.#dispatcher = dispatcher;
    this.#order = (order) => {
      tell(order);
      raiseEvent(event);
    };
  }

  take(report: RelayReport): void {
    if (report.kind === "request") void this.#serve(report);
    else if (report.kind === "receipt") this.#receipts.get(report.request)?.shift()?.(report.wasSent);
    else this.#lines.get(report.line)?.controller.abort(new ClientGone());
  }

  /** The thread has ended. */
  close(): void {
    // Once the event is closed, its number may belong to something else.
    this.#order = () => {};
    for (const { controller } of this.#lines.values()) controller.abort(new ClientGone());
    for (const waiting of this.#receipts.values()) for (const tell of waiting.splice(0)) tell(false);
  }

  async #serve(report: Extract<RelayReport, { kind: "request" }>): Promise<void> {
    const { request, outcome, message, client, fallback } = report;
    const line = this.#lines.get(report.line) ?? { controller: new AbortController(), requests: 0 };
    const { signal } = line.controller;
    this.#lines.set(report.line, line);
    line.requests++;
    const send = this.#senderFor(request, signal, client.transport === "https");
    await this.#dispatcher.takeOver(outcome, { message, client, fallback, signal, send });
    if (--line.requests === 0) this.#lines.delete(report.line);
    this.#receipts.delete(request);
    this.#order({ kind: "done", request });
  }

  /** HTTP takes one message and refuses a second, which the handler must hear of at once. */
  #senderFor(request: number, signal: AbortSignal, takesOne: boolean): (reply: Uint8Array) => Promise<void> {
    let [messages, bytes] = [0, 0];
    let lastReceipt: Promise<boolean> | undefined;
    return async (reply) => {
      signal.throwIfAborted();
      bytes += reply.length;
      const wantsReceipt = takesOne ? ++messages > 1 : bytes >= BYTES_PER_RECEIPT;
      // A view would take all of its buffer along.
      this.#order({ kind: "reply", request, message: new Uint8Array(reply), wantsReceipt });
      if (!wantsReceipt) return;
      bytes = 0;
      const earlier = lastReceipt;
      lastReceipt = new Promise((tell) => this.#receipts.set(request, [...(this.#receipts.get(request) ?? []), tell]));
      if ((await (takesOne ? lastReceipt : earlier)) === false) throw new ClientGone();
    };
  }
}

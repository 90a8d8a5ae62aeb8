import { Outcome } from "../../../../engine/answer/responder.ts";
import type { Client } from "../../../../engine/answer/snapshot.ts";
import type { Log } from "../../../platform/log/log.ts";
import { Dispatcher } from "../../serve/dispatcher.ts";
import type { LiveSnapshot } from "../../serve/live-snapshot.ts";
import type { Request } from "../../serve/request.ts";
import type { RelayOrder, RelayReport } from "./protocol.ts";

interface Line {
  readonly number: number;
  requests: number;
  readonly hangUp: () => void;
}

interface HandedOver extends Pick<Request, "send" | "signal"> {
  readonly line: Line;
  readonly done: () => void;
}

/** A TCP thread's dispatcher. What the engine cannot finish goes to the main thread's, by way of a `Relay`. */
export class ThreadDispatcher extends Dispatcher {
  readonly #catchUp: () => void;
  readonly #report: (report: RelayReport) => void;
  readonly #requests = new Map<number, HandedOver>();
  readonly #lines = new Map<AbortSignal, Line>();
  #lastNumber = 0;

  /** `catchUp` brings the snapshot up to date. */
  constructor(
    snapshot: LiveSnapshot,
    log: Pick<Log, "throttled">,
    catchUp: () => void,
    report: (report: RelayReport) => void,
  ) {
    super(snapshot, log);
    this.#catchUp = catchUp;
    this.#report = report;
  }

  override dispatch(
    message: Uint8Array,
    client: Client,
    send?: Request["send"],
    signalOf?: () => AbortSignal,
  ): ReturnType<Dispatcher["dispatch"]> {
    // Only now that the query has been read, so that one sent after a change was acknowledged is sure to see it.
    this.#catchUp();
    return super.dispatch(message, client, send, signalOf);
  }

  protected override isHandled(outcome: Outcome): boolean {
    return outcome === Outcome.FOREIGN ? this.snapshot.routing !== undefined : outcome !== Outcome.FINAL;
  }

  override takeOver(outcome: Outcome, { message, client, fallback, send, signal }: Request): Promise<void> {
    const { promise, resolve: done } = Promise.withResolvers<void>();
    const line = this.#lineOf(signal);
    const request = ++this.#lastNumber;
    line.requests++;
    this.#requests.set(request, { send, signal, line, done });
    // A view would take all of its buffer along.
    const copies = { message: new Uint8Array(message), client: { ...client, address: new Uint8Array(client.address) } };
    this.#report({ kind: "request", request, line: line.number, outcome, fallback, ...copies });
    if (signal.aborted) line.hangUp();
    return promise;
  }

  obey(order: RelayOrder): void {
    const { request } = order;
    const handedOver = this.#requests.get(request);
    if (handedOver === undefined) return;
    const { send, signal, line, done } = handedOver;
    if (order.kind === "reply") {
      const acknowledge = (wasSent: boolean) => () =>
        order.wantsReceipt && this.#report({ kind: "receipt", request, wasSent });
      return void send(order.message).then(acknowledge(true), acknowledge(false));
    }
    this.#requests.delete(request);
    done();
    if (--line.requests > 0) return;
    this.#lines.delete(signal);
    signal.removeEventListener("abort", line.hangUp);
  }

  #lineOf(signal: AbortSignal): Line {
    const known = this.#lines.get(signal);
    if (known !== undefined) return known;
    const number = ++this.#lastNumber;
    const line = { number, requests: 0, hangUp: () => this.#report({ kind: "gone", line: number }) };
    this.#lines.set(signal, line);
    signal.addEventListener("abort", line.hangUp);
    return line;
  }
}

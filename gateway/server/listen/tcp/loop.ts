import { close } from "../../../platform/linux/calls.ts";
import { clearEvent, EPOLLIN, Epoll, openTicker, setTicker, whenReadable } from "../../../platform/linux/epoll.ts";
import { IDLE_SECONDS } from "../../../platform/linux/sockets.ts";
import { type ThreadTimers, TICK_SECONDS } from "./timers.ts";

/**
 * A TCP thread's loop. It waits in epoll itself, which saves two system calls for each query, and visits Node's event
 * loop only when promises need to settle. While it has sockets of Node's, it lets that loop do the waiting.
 */
export class Loop {
  readonly epoll = new Epoll();
  readonly #timers: ThreadTimers;
  readonly #onTick: () => boolean;
  /** A wait with a timeout of its own would set a hardware timer each time. */
  readonly #ticker = openTicker();
  #isTickingFast = false;
  #isDue = false;
  #owesNodeATurn = false;
  #nodeSockets = 0;
  #polling: { close(): void } | undefined;
  #isStopped = false;

  /** `onTick` does the thread's chores, and says whether it has clients. */
  constructor(timers: ThreadTimers, onTick: () => boolean) {
    this.#timers = timers;
    this.#onTick = onTick;
    setTicker(this.#ticker, IDLE_SECONDS);
    this.epoll.add(this.#ticker, EPOLLIN, { ready: () => this.#tick() });
  }

  run(): void {
    this.#owesNodeATurn = false;
    while (!this.#owesNodeATurn && this.#nodeSockets === 0 && !this.#isStopped) this.#turn(true);
    if (this.#isStopped) return;
    if (this.#nodeSockets === 0) setImmediate(() => this.run());
    else this.#polling = whenReadable(this.epoll.fd, () => this.#turn(false));
  }

  /** Promises and immediates are run before the next wait. */
  yieldToNode(): void {
    this.#owesNodeATurn = true;
  }

  /** Call it for each new client. */
  expectTimers(): void {
    if (!this.#isTickingFast) this.#setPace(true);
  }

  nodeSocketOpened(): void {
    this.#nodeSockets++;
  }

  nodeSocketClosed(): void {
    this.#nodeSockets--;
  }

  stop(): void {
    this.#isStopped = true;
    this.#polling?.close();
    this.#polling = undefined;
  }

  /** As the thread ends. */
  free(): void {
    this.stop();
    for (const fd of [this.#ticker, this.epoll.fd]) close(fd);
  }

  #turn(mayBlock: boolean): void {
    this.epoll.turn(mayBlock);
    if (this.#isStopped || !(this.#isDue || this.#timers.hasTicked)) return;
    this.#isDue = false;
    // After the sockets, so that if the delay was ours, what a client did meanwhile counts first.
    if (this.#timers.ringDue()) this.yieldToNode();
    const hasClients = this.#onTick();
    if (hasClients !== this.#isTickingFast) this.#setPace(hasClients);
    if (this.#polling === undefined || this.#nodeSockets > 0) return;
    this.#polling.close();
    this.#polling = undefined;
    setImmediate(() => this.run());
  }

  #tick(): void {
    clearEvent(this.#ticker);
    this.#isDue = true;
  }

  #setPace(isFast: boolean): void {
    this.#isTickingFast = isFast;
    setTicker(this.#ticker, isFast ? TICK_SECONDS : IDLE_SECONDS);
  }
}

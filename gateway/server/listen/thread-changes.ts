import { type MessagePort, receiveMessageOnPort } from "node:worker_threads";

/** Lists of changes come through the port, and the count is raised after each. An empty one ends the first state. */
export interface ChangeChannel {
  readonly port: MessagePort;
  readonly count: Int32Array;
}

/** A thread that answers seldom returns to its event loop, so it learns of changes from the count, and reads them itself. */
export class ChangeReader<Change> {
  readonly #channel: ChangeChannel;
  readonly #apply: (change: Change) => void;
  #seen = 0;
  #hasAll = false;

  constructor(channel: ChangeChannel, apply: (change: Change) => void) {
    this.#channel = channel;
    this.#apply = apply;
  }

  /** A thread may start while the zones load. It takes them in while the rest are still being sent. */
  awaitFirst(): void {
    while (!this.#hasAll) {
      Atomics.wait(this.#channel.count, 0, this.#seen);
      this.catchUp();
    }
  }

  /** Between receiving a query and answering it, so that one sent after a change was acknowledged is sure to see that. */
  catchUp(): void {
    const { port } = this.#channel;
    const count = Atomics.load(this.#channel.count, 0);
    if (count === this.#seen) return;
    this.#seen = count;
    for (let next = receiveMessageOnPort(port); next !== undefined; next = receiveMessageOnPort(port)) {
      this.#hasAll ||= next.message.length === 0;
      for (const change of next.message as Change[]) this.#apply(change);
    }
  }
}

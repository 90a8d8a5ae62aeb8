import { type MessagePort, receiveMessageOnPort } from "node:worker_threads";

/** Lists of changes come through the port, and the count is raised after each. */
export interface ChangeChannel {
  readonly port: MessagePort;
  readonly count: Int32Array;
}

/** A thread that answers seldom returns to its event loop, so it learns of changes from the count, and reads them itself. */
export class ChangeReader<Change> {
  readonly #channel: ChangeChannel;
  readonly #apply: (change: Change) => void;
  #seen = 0;

  constructor(channel: ChangeChannel, apply: (change: Change) => void) {
    this.#channel = channel;
    this.#apply = apply;
  }

  /** A thread may start while the zones load, and the first changes tell it that they have. */
  awaitFirst(): void {
    Atomics.wait(this.#channel.count, 0, 0);
    this.catchUp();
  }

  /** Between receiving a query and answering it, so that one sent after a change was acknowledged is sure to see that. */
  catchUp(): void {
    const { port } = this.#channel;
    const count = Atomics.load(this.#channel.count, 0);
    if (count === this.#seen) return;
    this.#seen = count;
    for (let next = receiveMessageOnPort(port); next !== undefined; next = receiveMessageOnPort(port)) {
      for (const change of next.message as Change[]) this.#apply(change);
    }
  }
}

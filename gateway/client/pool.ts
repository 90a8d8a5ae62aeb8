import type { Clock, Timer } from "../platform/clock.ts";

interface Idle<Connection> {
  readonly label: string;
  readonly connection: Connection;
  readonly timer: Timer;
}

/** Keeps idle connections for the next request. The other side may have closed one meanwhile. */
export class Pool<Connection extends { close(): void }> {
  readonly #clock: Clock;
  /** The oldest first. */
  readonly #idle = new Set<Idle<Connection>>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  take(label = ""): Connection | undefined {
    const idle = this.#idle.values().find((other) => other.label === label);
    return idle && this.#remove(idle);
  }

  keep(connection: Connection, seconds: number, label = "", limit = 1): void {
    const idle = { label, connection, timer: this.#clock.after(seconds, () => this.#remove(idle).close()) };
    this.#idle.add(idle);
    this.trim(limit);
  }

  trim(limit: number): void {
    for (const oldest of this.#idle) if (this.#idle.size > limit) this.#remove(oldest).close();
  }

  #remove(idle: Idle<Connection>): Connection {
    this.#idle.delete(idle);
    idle.timer.cancel();
    return idle.connection;
  }
}

import type { Client } from "../../../../engine/answer/snapshot.ts";
import { messageOf } from "../../../../engine/problem.ts";
import { EPOLLEXCLUSIVE, EPOLLIN, type Epoll, isReadable, type Watcher } from "../../../platform/linux/epoll.ts";
import { accept, localNameOf, type SocketName } from "../../../platform/linux/tcp.ts";
import type { StreamContext } from "../listener.ts";
import type { ListeningSocket } from "./protocol.ts";

/** With no descriptor left, the socket stays readable and every accept fails. */
const REST_SECONDS = 0.1;

interface AcceptorContext extends Pick<StreamContext, "clock" | "log"> {
  readonly epoll: Epoll;
  serve(fd: number, client: Client): void;
  /** Whether another thread should have the next connection. */
  hasItsShare(): boolean;
}

/** Takes the connections of one listening socket. */
export class Acceptor implements Watcher {
  readonly #context: AcceptorContext;
  readonly #socket: ListeningSocket;
  /** Undefined for a wildcard, where each connection must be asked. */
  readonly #local: SocketName | undefined;

  constructor(context: AcceptorContext, socket: ListeningSocket) {
    const local = localNameOf(socket.fd);
    this.#context = context;
    this.#socket = socket;
    this.#local = local.address.some((byte) => byte !== 0) ? local : undefined;
    this.#watch();
  }

  ready(): void {
    const { epoll, clock, log } = this.#context;
    try {
      // A busy thread keeps up with newcomers. An accept in vain makes and frees a socket, so it looks first.
      for (let left = epoll.batchLength; this.#acceptOne() && --left > 0 && isReadable(this.#socket.fd); );
      if (!this.#context.hasItsShare()) return;
      // The kernel wakes the first of the threads that wait, and this makes us the last.
      epoll.delete(this.#socket.fd);
      this.#watch();
    } catch (error) {
      log.throttled("warning", {}, `cannot accept a connection: ${messageOf(error)}`);
      epoll.delete(this.#socket.fd);
      clock.after(REST_SECONDS, () => this.#watch());
    }
  }

  #watch(): void {
    this.#context.epoll.add(this.#socket.fd, EPOLLIN | EPOLLEXCLUSIVE, this);
  }

  #acceptOne(): boolean {
    const accepted = accept(this.#socket.fd);
    if (accepted === undefined) return false;
    const { fd, peer } = accepted;
    const { address: local, port: localPort } = this.#local ?? localNameOf(fd);
    const { transport } = this.#socket;
    this.#context.serve(fd, { transport, address: peer.address, port: peer.port, local, localPort });
    return true;
  }
}

import { Router } from "../access/router.ts";
import type { Gateway } from "../gateway.ts";
import { Remotes } from "../remote/remotes.ts";
import type { Service } from "../service.ts";

export class TransferService implements Service {
  readonly router: Router;
  readonly remotes: Remotes;
  readonly #gateway: Gateway;

  constructor(gateway: Gateway) {
    this.#gateway = gateway;
    this.router = new Router(gateway);
    this.remotes = new Remotes(gateway);
  }

  prepare(): void {
    const { dispatcher, updates } = this.#gateway;
    dispatcher.stateful = (request) => this.router.route(request);
    this.router.handlers.update = async ({ zone, message, subject, reply }) =>
      reply(await updates.handle(zone, message, subject));
  }

  stop(): void {
    this.remotes.connections.stop();
  }
}

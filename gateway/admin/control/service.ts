import type { Server, Socket } from "node:net";
import { messageOf } from "../../../engine/problem.ts";
import type { Service } from "../../platform/service.ts";
import type { RunningGateway } from "../operations/running-gateway.ts";
import { bindControlSocket } from "./socket.ts";

const CONTROL = { category: "control" } as const;

/** The control socket. */
export class ControlService implements Service {
  readonly #gateway: RunningGateway;
  readonly #connections = new Set<Socket>();
  /** By path. */
  readonly #bound = new Map<string, Server>();
  #stopped = false;

  constructor(gateway: RunningGateway) {
    this.#gateway = gateway;
  }

  start(): Promise<void> {
    this.#gateway.zones.on("removed", (zone) => this.#gateway.transactions.discard(zone));
    return this.#bind();
  }

  reconfigure(): Promise<void> {
    const { zones, log } = this.#gateway;
    if (!this.#gateway.configTransactions.isBeingApplied) {
      const aborted = [...zones].filter((zone) => this.#gateway.transactions.isOpen(zone));
      for (const zone of aborted) {
        this.#gateway.transactions.discard(zone);
        log.warning({ ...CONTROL, zone: zone.name }, "the reload aborts the open transaction");
      }
      if (this.#gateway.configTransactions.abort())
        log.warning(CONTROL, "the reload aborts the open config transaction");
    }
    return this.#bind();
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#closeAllBut([]);
    await this.#gateway.backups.settled();
    for (const socket of this.#connections) socket.destroy();
  }

  /** DNS needs no control socket, so the lack of one ends neither a start nor a reload. */
  async #bind(): Promise<void> {
    const { config, log } = this.#gateway;
    const { listen, backlog } = config.control;
    const faults: string[] = [];
    for (const path of listen) {
      if (this.#bound.has(path)) continue;
      try {
        const server = await bindControlSocket(path, backlog, (socket) => void this.#serve(socket));
        server.on("error", (error) => log.throttled("error", CONTROL, `control socket: ${error.message}`));
        server.on("drop", () => log.throttled("warning", CONTROL, "control socket: too many connections at once"));
        this.#bound.set(path, server);
      } catch (error) {
        faults.push(messageOf(error));
      }
    }
    if (this.#stopped) this.#closeAllBut([]);
    else if (listen.some((path) => this.#bound.has(path))) this.#closeAllBut(listen);
    const open = [...this.#bound.keys()].join(" and ");
    const outcome = open ? `the control socket stays at ${open}` : "there is no control socket";
    for (const fault of faults) log.warning(CONTROL, `${outcome}: ${fault}`);
  }

  #closeAllBut(kept: readonly string[]): void {
    for (const [path, server] of this.#bound) {
      if (kept.includes(path)) continue;
      server.close();
      this.#bound.delete(path);
    }
  }

  async #serve(socket: Socket): Promise<void> {
    this.#connections.add(socket);
    socket.on("error", () => {}).on("close", () => this.#connections.delete(socket));
    try {
      const { Session } = await import("./session.ts");
      await new Session(this.#gateway, socket).run();
    } catch (error) {
      // The files may be gone, as in the middle of an upgrade.
      socket.destroy();
      this.#gateway.log.throttled("error", CONTROL, `control socket: ${messageOf(error)}`);
    }
  }
}

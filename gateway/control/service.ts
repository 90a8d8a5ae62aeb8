import type { Gateway } from "../gateway.ts";
import { ZoneTransactions } from "../operations/zone-transactions.ts";
import type { Service } from "../service.ts";

export class ControlService implements Service {
  readonly transactions = new ZoneTransactions();
  /** By the clock's `elapsed`. */
  readonly startedAt: number;

  constructor(gateway: Gateway) {
    this.startedAt = gateway.clock.elapsed();
  }

  stop(): void {}
}

import type { Gateway } from "../gateway.ts";
import type { Service } from "../service.ts";

export class CatalogService implements Service {
  readonly gateway: Gateway;

  constructor(gateway: Gateway) {
    this.gateway = gateway;
  }

  stop(): void {}
}

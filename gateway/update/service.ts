import { Rcode } from "../../engine/protocol.ts";
import type { Message } from "../../engine/wire/message.ts";
import type { Gateway } from "../gateway.ts";
import type { Subject } from "../log/log.ts";
import type { Service } from "../service.ts";
import type { ManagedZone } from "../zone/managed-zone.ts";

export class UpdateService implements Service {
  readonly gateway: Gateway;

  constructor(gateway: Gateway) {
    this.gateway = gateway;
  }

  /** Takes an UPDATE that TSIG and the zone's ACL have let through, and gives the rcode to reply with. */
  async handle(_zone: ManagedZone, _message: Message, _from: Pick<Subject, "peer" | "key">): Promise<number> {
    return Rcode.NOTIMP;
  }

  stop(): void {}
}

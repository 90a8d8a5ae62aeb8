import type { Zone } from "../../../engine/image/zone.ts";
import type { Gateway } from "../../gateway.ts";
import type { Service } from "../../service.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { Keyset } from "./keyset.ts";

export interface KeyStatus {
  readonly id: string;
  readonly tag: number;
  readonly algorithm: string;
  readonly bits: number;
  readonly role: "KSK" | "ZSK" | "CSK";
  readonly state: string;
  /** Unix seconds, under keymgr's names. */
  readonly timers: Readonly<Record<string, number | undefined>>;
  /** The data of the DS records to give the registrar. */
  readonly ds: readonly string[];
}

export interface Timeline {
  readonly keys: readonly KeyStatus[];
  readonly next: { readonly event: string; readonly at: number | undefined } | undefined;
}

export class KeyService implements Service {
  readonly gateway: Gateway;

  constructor(gateway: Gateway) {
    this.gateway = gateway;
  }

  keysetFor(_zone: ManagedZone, _contents: Zone): Promise<Keyset> {
    return unsupported();
  }

  load(_zone: ManagedZone): Promise<void> {
    return unsupported();
  }

  rollover(_zone: ManagedZone, _kind: "ksk" | "zsk"): Promise<void> {
    return unsupported();
  }

  kskSubmitted(_zone: ManagedZone): Promise<void> {
    return unsupported();
  }

  timeline(_zone: ManagedZone): Timeline {
    return { keys: [], next: undefined };
  }

  async purge(_zoneName: string): Promise<void> {}

  async purgeOrphans(): Promise<void> {}

  async backup(_zones: readonly ManagedZone[], _directory: string): Promise<void> {}

  async restore(_zones: readonly ManagedZone[], _directory: string): Promise<void> {}

  stop(): void {}
}

function unsupported(): Promise<never> {
  return Promise.reject(new Error("keys are not managed yet"));
}

import { randomBytes } from "node:crypto";
import { algorithmNamed } from "../../../engine/dnssec/keys/algorithms.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import type { Gateway } from "../../gateway.ts";
import type { Service } from "../../service.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { cdsRecords, dnskeyRecords, possibleRdatas } from "./apex-records.ts";
import { KeyDatabase } from "./database.ts";
import { KeyRing } from "./key-ring.ts";
import type { Keyset } from "./keyset.ts";
import { signingKeys } from "./signing-keys.ts";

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
  #database: KeyDatabase | undefined;

  constructor(gateway: Gateway) {
    this.gateway = gateway;
  }

  async keysetFor(zone: ManagedZone, contents: Zone): Promise<Keyset> {
    const { config, clock } = this.gateway;
    const policy = zone.config["dnssec-policy"];
    const now = Math.floor(clock.now());
    this.#database ??= new KeyDatabase(config.database["kasp-db"]);
    const ring = new KeyRing(this.#database, zone.origin, policy);
    if (ring.keys.length === 0) {
      const algorithm = algorithmNamed(policy.algorithm).number;
      const ksk = { ksk: true, zsk: policy["single-type-signing"], algorithm, timers: ["publish", "ready"] } as const;
      const zsk = { ksk: false, zsk: true, algorithm, timers: ["publish", "active"] } as const;
      await ring.take({ event: "first keys made", create: ksk.zsk ? [ksk] : [ksk, zsk] }, now);
    }
    const length = policy.nsec3 ? policy["nsec3-salt-length"] : 0;
    if (ring.state.salt?.value.length !== length) ring.update({ salt: { value: randomBytes(length), created: now } });
    const ttl = policy["dnskey-ttl"] ?? contents.soaRecord.ttl;
    return {
      records: [...dnskeyRecords(zone.origin, ring.keys, ttl, now), ...cdsRecords(zone.origin, ring.keys, policy, now)],
      ownRdatas: possibleRdatas(zone.origin, ring.keys),
      offlineSignatures: undefined,
      keys: await signingKeys(ring, now, true),
      salt: ring.state.salt?.value ?? Uint8Array.of(),
    };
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

  stop(): void {
    this.#database?.close();
  }
}

function unsupported(): Promise<never> {
  return Promise.reject(new Error("keys are not managed yet"));
}

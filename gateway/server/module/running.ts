import type { Client } from "../../../engine/answer/snapshot.ts";
import type { ModuleSpec } from "../../../engine/modules/spec.ts";
import type { ModuleUse } from "../../../schema/config/options/modules.ts";
import type { Gateway } from "../../gateway.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";

export type OptionsOf<Name extends ModuleUse["name"]> = Extract<ModuleUse, { name: Name }>["options"];

export interface ModuleContext {
  readonly gateway: Gateway;
  /** For the log, such as "mod-geoip/europe". */
  readonly name: string;
  /** How many threads answer queries. */
  readonly lanes: number;
  /** Gives every thread the module's new data. */
  replace(spec: ModuleSpec): void;
}

/** A query that the engine has deferred, with the whole reply so far. */
interface Deferred {
  readonly message: Uint8Array;
  readonly client: Client;
  readonly zone: ManagedZone | undefined;
  readonly reply: Uint8Array;
}

/** The main thread's side of one entry of a module's section. All zones that name the entry share it. */
export interface RunningModule {
  readonly spec: ModuleSpec;
  /** What each of its counters counts. */
  readonly counters?: readonly { readonly item: string; readonly id?: string }[];
  /** A better reply, of any size, or undefined to leave it. */
  finish?(deferred: Deferred): Promise<Uint8Array | undefined>;
  /** At a reload that leaves its options as they were. */
  refresh?(): void | Promise<void>;
  stop?(): void | Promise<void>;
}

import type { Client } from "../../../engine/answer/snapshot.ts";
import type { ModuleSpec } from "../../../engine/modules/spec.ts";
import type { Policy } from "../../../schema/config/options/dnssec.ts";
import type { ModuleUse } from "../../../schema/config/options/modules.ts";
import type { Remotes } from "../../client/remote/remotes.ts";
import type { Context } from "../../platform/context.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import type { PluginService } from "../plugin/service.ts";
import type { Dispatcher } from "../serve/dispatcher.ts";
import type { Snapshots } from "../serve/snapshots.ts";

export type OptionsOf<Name extends ModuleUse["name"]> = Extract<ModuleUse, { name: Name }>["options"];

/** Signing with the zone's keys, which a server without keys does not have. */
export interface OnlineSigning {
  /** The whole reply of `mod-onlinesign`. */
  signReply(
    zone: ManagedZone,
    reply: Uint8Array,
    options: OptionsOf<"mod-onlinesign">,
  ): Promise<Uint8Array | undefined>;
  /** Adds signatures by the keys that the zone publishes. */
  signAnswers(zone: ManagedZone, reply: Uint8Array, policy: Policy): Promise<Uint8Array | undefined>;
}

export type ModulesContext = Context<{
  zones: ZoneSet;
  snapshots: Snapshots;
  dispatcher: Dispatcher;
  plugins: PluginService;
  remotes: Remotes;
  signing?: OnlineSigning;
}>;

export interface ModuleContext extends ModulesContext {
  /** For the log, such as "mod-geoip/europe". */
  readonly name: string;
  /** How many threads answer queries. */
  readonly workers: number;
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

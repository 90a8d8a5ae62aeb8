import type { Client } from "../../../engine/answer/snapshot.ts";
import type { SharedZone } from "../../../engine/image/zone.ts";
import type { Call, Reply } from "../../platform/threads/calls.ts";
import type { ProvidedZone } from "./api.ts";

// What a plugin's thread and the main thread say to each other.

export interface PluginEntry {
  readonly id: string;
  readonly file: string;
  readonly options: readonly string[];
}

export interface PluginSetup extends PluginEntry {
  /** Holds the number of the call that the thread took up last, so that one that hangs it can be told. */
  readonly lastTaken: Int32Array;
  readonly zones: ReadonlyMap<string, SharedZone | undefined>;
}

/** What can be asked of a plugin's thread. */
export interface PluginCalls {
  /** Resolves once the plugin has started, and shows that the thread is not stuck. */
  ping(): Promise<void>;
  resolve(message: Uint8Array, client: Client): Promise<Uint8Array | undefined>;
  answer(message: Uint8Array, client: Client, reply: Uint8Array): Promise<Uint8Array | undefined>;
  zones(): Promise<ProvidedZone[]>;
  stop(): Promise<void>;
}

export type ToPlugin =
  | Call
  | { readonly kind: "zone"; readonly name: string; readonly contents: SharedZone | undefined }
  | { readonly kind: "removal"; readonly name: string };

export type FromPlugin =
  Reply | { readonly kind: "log"; readonly severity: "info" | "error"; readonly message: string };

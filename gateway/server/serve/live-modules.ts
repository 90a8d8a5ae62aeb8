import { createRequire } from "node:module";
import { formatAddress } from "../../../engine/address.ts";
import type { Locate, ModuleThread, Plan, Slot, Step } from "../../../engine/modules/module.ts";
import { planOf } from "../../../engine/modules/module.ts";
import { buildModule, type ModuleSpec } from "../../../engine/modules/spec.ts";

/** A module attached to a zone or to the server. */
export interface Attachment {
  readonly id: number;
  /** Shared memory, with `width` counters for each thread in turn. */
  readonly counters: Float64Array;
  readonly width: number;
}

export type ModuleChange =
  | { readonly kind: "module"; readonly id: number; readonly name: string; readonly spec: ModuleSpec }
  | { readonly kind: "module removal"; readonly id: number }
  | { readonly kind: "global modules"; readonly attachments: readonly Attachment[] };

/** One thread's own instances of the modules. */
export class LiveModules {
  readonly #thread: ModuleThread;
  readonly #slots = new Map<number, Slot>();
  #global: readonly Attachment[] = [];

  constructor(thread: Pick<ModuleThread, "workerIndex" | "now">) {
    this.#thread = { ...thread, openGeoDatabase };
  }

  get isEmpty(): boolean {
    return this.#slots.size === 0;
  }

  apply(change: ModuleChange): void {
    if (change.kind === "global modules") this.#global = change.attachments;
    else if (change.kind === "module removal") this.#slots.delete(change.id);
    else {
      const module = buildModule(change.spec, this.#thread);
      const slot = this.#slots.get(change.id);
      if (slot) slot.module = module;
      else this.#slots.set(change.id, { name: change.name, module });
    }
  }

  /** The global modules, and then these. */
  plan(own: readonly Attachment[]): Plan | undefined {
    const { workerIndex } = this.#thread;
    return planOf(
      [...this.#global, ...own].flatMap(({ id, counters, width }): Step[] => {
        const slot = this.#slots.get(id);
        return slot ? [{ slot, counters: counters.subarray(workerIndex * width, (workerIndex + 1) * width) }] : [];
      }),
    );
  }
}

/** Throws unless the bytes are a MaxMind database. */
export function openGeoDatabase({ buffer, byteOffset, length }: Uint8Array): Locate {
  // A UDP thread never returns to its event loop, so it cannot wait for an import.
  const { Reader }: typeof import("mmdb-lib") = createRequire(import.meta.url)("mmdb-lib");
  const reader = new Reader(Buffer.from(buffer, byteOffset, length));
  return (address) =>
    address.length === 16 && reader.metadata.ipVersion === 4
      ? [undefined, 0]
      : reader.getWithPrefixLength(formatAddress(address));
}

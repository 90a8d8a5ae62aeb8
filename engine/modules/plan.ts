import type { Counters, QueryModule } from "./module.ts";

/** The module may be replaced by another of its kind, as when its data has changed. */
export interface Slot {
  /** As the config names it, such as "mod-geoip/europe". */
  readonly name: string;
  module: QueryModule;
}

/** One use of a module. */
export interface Step {
  readonly slot: Slot;
  readonly counters: Counters;
}

export const NO_COUNTERS: Counters = new Float64Array(0);

/** The modules that see a request, the global ones first, sorted by hook. */
export type Plan = { readonly [Hook in keyof QueryModule]-?: readonly Step[] };

export function planOf(steps: readonly Step[]): Plan | undefined {
  if (steps.length === 0) return undefined;
  const having = (hook: keyof QueryModule): Step[] => steps.filter(({ slot }) => slot.module[hook] !== undefined);
  return { begin: having("begin"), records: having("records"), defers: having("defers"), end: having("end") };
}

import type { ModuleThread, Plan } from "../../engine/modules/module.ts";
import { NO_COUNTERS, planOf } from "../../engine/modules/module.ts";
import { buildPortable, type PortableSpec } from "../../engine/modules/portable.ts";
import type { Json } from "../../schema/edge/shape.ts";

const THREAD: ModuleThread = { workerIndex: 0, now: () => Date.now() / 1000 };

/** Throws for a module that this release lacks, so that the zone fails rather than answers without it. */
export function edgePlan(modules: Json): Plan | undefined {
  const specs = modules as readonly PortableSpec[];
  return planOf(
    specs.map((spec) => ({ slot: { name: spec.name, module: buildPortable(spec, THREAD) }, counters: NO_COUNTERS })),
  );
}

import { prepareToServe } from "../../engine/image/install.ts";
import type { SharedZone } from "../../engine/image/zone.ts";
import { type CompiledZoneFile, compileZoneFile } from "./zone-file.ts";

/** `compileZoneFile` for a background thread. */
export function job(
  ...args: Parameters<typeof compileZoneFile>
): Omit<CompiledZoneFile, "zone"> & { zone: SharedZone | undefined } {
  const compiled = compileZoneFile(...args);
  return { ...compiled, zone: compiled.zone && prepareToServe(compiled.zone).share() };
}

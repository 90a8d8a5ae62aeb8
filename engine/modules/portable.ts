import { Geoip, type GeoipSpec } from "./geoip.ts";
import type { ModuleThread, QueryModule } from "./module.ts";
import { type SynthrecordSpec, synthrecord } from "./synthrecord.ts";
import { whoami } from "./whoami.ts";

/** The modules that run at the edge too. Their settings are JSON. */
export type PortableSpec = SynthrecordSpec | GeoipSpec | { readonly name: "mod-whoami" };

export function buildPortable(spec: PortableSpec, thread: ModuleThread): QueryModule {
  switch (spec.name) {
    case "mod-geoip":
      return new Geoip(spec, thread);
    case "mod-synthrecord":
      return synthrecord(spec);
    case "mod-whoami":
      return whoami;
    default:
      throw new Error("a zone has a module that this release lacks; upgrade the Worker");
  }
}

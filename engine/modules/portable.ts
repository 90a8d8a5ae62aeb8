import { authsignal } from "./authsignal.ts";
import type { DnserrSpec } from "./dnserr.ts";
import { dnserr } from "./dnserr.ts";
import { Geoip, type GeoipSpec } from "./geoip.ts";
import type { ModuleThread, QueryModule } from "./module.ts";
import { type SynthrecordSpec, synthrecord } from "./synthrecord.ts";
import { whoami } from "./whoami.ts";

/** The modules that run at the edge too. Their settings are JSON. */
export type PortableSpec =
  SynthrecordSpec | GeoipSpec | DnserrSpec | { readonly name: "mod-whoami" } | { readonly name: "mod-authsignal" };

export function buildPortable(spec: PortableSpec, thread: ModuleThread): QueryModule {
  switch (spec.name) {
    case "mod-authsignal":
      return authsignal;
    case "mod-dnserr":
      return dnserr(spec);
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

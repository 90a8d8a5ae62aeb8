import { Cookies, type CookiesSpec } from "./cookies.ts";
import { type DnsproxySpec, dnsproxy } from "./dnsproxy.ts";
import { Dnstap, type DnstapSpec } from "./dnstap.ts";
import { Geoip, type GeoipSpec } from "./geoip.ts";
import type { QueryModule, Surroundings } from "./module.ts";
import { type NoudpSpec, noudp } from "./noudp.ts";
import { onlinesign } from "./onlinesign.ts";
import { type QueryaclSpec, queryacl } from "./queryacl.ts";
import { type RosedbSpec, rosedb } from "./rosedb.ts";
import { RateLimit, type RrlSpec } from "./rrl.ts";
import { Stats, type StatsSpec } from "./stats.ts";
import { type SynthrecordSpec, synthrecord } from "./synthrecord.ts";
import { whoami } from "./whoami.ts";

/** The modules that run at the edge too. Their settings are JSON. */
export type PortableSpec = SynthrecordSpec | GeoipSpec | { readonly name: "mod-whoami" };

/** A module's settings as plain data and shared memory, from which each thread builds its own instance. */
export type ModuleSpec =
  | PortableSpec
  | CookiesSpec
  | DnsproxySpec
  | DnstapSpec
  | NoudpSpec
  | QueryaclSpec
  | RosedbSpec
  | RrlSpec
  | StatsSpec
  | { readonly name: "mod-onlinesign" | "mod-probe" | "plugin" };

export function buildModule(spec: ModuleSpec, around: Surroundings): QueryModule {
  switch (spec.name) {
    case "mod-cookies":
      return new Cookies(spec, around);
    case "mod-dnsproxy":
      return dnsproxy(spec);
    case "mod-dnstap":
      return new Dnstap(spec, around);
    case "mod-geoip":
      return new Geoip(spec, around);
    case "mod-noudp":
      return noudp(spec);
    case "mod-onlinesign":
      return onlinesign;
    case "mod-probe":
      return {};
    case "mod-queryacl":
      return queryacl(spec);
    case "mod-rosedb":
      return rosedb(spec);
    case "mod-rrl":
      return new RateLimit(spec, around);
    case "mod-stats":
      return new Stats(spec);
    case "mod-synthrecord":
      return synthrecord(spec);
    case "mod-whoami":
      return whoami;
    case "plugin":
      return { defers: ({ zone }) => zone?.contents !== undefined };
  }
}

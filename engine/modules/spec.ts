import { Cookies, type CookiesSpec } from "./cookies.ts";
import { type DnsproxySpec, dnsproxy } from "./dnsproxy.ts";
import type { ModuleThread, QueryModule } from "./module.ts";
import { type NoudpSpec, noudp } from "./noudp.ts";
import { onlinesign } from "./onlinesign.ts";
import { buildPortable, type PortableSpec } from "./portable.ts";
import { type QueryaclSpec, queryacl } from "./queryacl.ts";
import { type RosedbSpec, rosedb } from "./rosedb.ts";
import { RateLimit, type RrlSpec } from "./rrl.ts";
import { Stats, type StatsSpec } from "./stats.ts";
import { Tap, type TapSpec } from "./tap.ts";

/** A module's settings as plain data and shared memory, from which each thread builds its own instance. */
export type ModuleSpec =
  | PortableSpec
  | CookiesSpec
  | DnsproxySpec
  | TapSpec
  | NoudpSpec
  | QueryaclSpec
  | RosedbSpec
  | RrlSpec
  | StatsSpec
  | { readonly name: "mod-alias" | "mod-onlinesign" | "plugin" };

export function buildModule(spec: ModuleSpec, thread: ModuleThread): QueryModule {
  switch (spec.name) {
    case "mod-alias":
      return {};
    case "mod-cookies":
      return new Cookies(spec, thread);
    case "mod-dnsproxy":
      return dnsproxy(spec);
    case "tap":
      return new Tap(spec, thread);
    case "mod-noudp":
      return noudp(spec);
    case "mod-onlinesign":
      return onlinesign;
    case "mod-queryacl":
      return queryacl(spec);
    case "mod-rosedb":
      return rosedb(spec);
    case "mod-rrl":
      return new RateLimit(spec, thread);
    case "mod-stats":
      return new Stats(spec);
    case "plugin":
      return { defers: ({ zone }) => zone?.contents !== undefined };
    default:
      return buildPortable(spec, thread);
  }
}

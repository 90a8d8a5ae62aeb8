import type { Routing } from "../forward/routing.ts";
import type { Zone } from "../image/zone.ts";
import type { Plan } from "../modules/module.ts";
import type { Name } from "../name.ts";

import type { AnswerSettings } from "./client.ts";

export type { AnswerSettings, Client, Transport } from "./client.ts";

/** A zone that we are authoritative for. Without contents (not loaded, or expired) it is answered with SERVFAIL. */
export interface ServedZone {
  readonly origin: Name;
  readonly contents: Zone | undefined;
  /** RFC 9432 §7: a catalog lists all our zones, so it is shown only to those who may transfer it. */
  readonly isCatalog?: boolean;
  /** Set at the edge for a zone with `edge-publish: private`. */
  readonly isPrivate?: boolean;
  /** Served elsewhere. Its names are refused, so that the zone above does not deny them. */
  readonly isWithheld?: boolean;
  /** The global modules and then its own. Absent when it has none of its own. */
  readonly modules?: Plan;
}

export interface ZoneLookup {
  /** The zone with the longest origin that the lower-case name at `start` is at or below. */
  closest(name: Uint8Array, start: number): ServedZone | undefined;
}

/** All that an answer depends on. It does not change while a query is answered. */
export interface Snapshot {
  readonly settings: AnswerSettings;
  readonly zones: ZoneLookup;
  /** Absent when our zones are the only resolver and the default response is REFUSED. */
  readonly routing?: Routing;
  /** The global modules. */
  readonly modules?: Plan;
}

import { canonicalText } from "../../../engine/name.ts";
import type { Status, Zone } from "../../../schema/api.ts";
import type { DesiredState, DesiredZone, LocalZone } from "./desired-state.ts";
import type { Outcome } from "./publisher.ts";

/** It has no `version` until the edge has been reached. `error` is why the last round failed. */
export interface EdgeStatus extends NonNullable<Status["edge"]> {
  /** By `canonicalText` of the name. */
  readonly zones: ReadonlyMap<string, ZoneAtEdge>;
}

type ZoneAtEdge = NonNullable<Zone["edge"]>;

/** Remembers since when each zone has waited for the edge. */
export class LagBook {
  /** Commits that the round under way, or the last one, carried without getting them there. */
  #sent = new Map<string, { readonly wanted: DesiredZone; readonly since: number }>();
  #unsent = new Map<string, number>();
  #everSent = false;

  changed(name: string, now: number): void {
    if (!this.#unsent.has(name)) this.#unsent.set(name, now);
  }

  sending({ zonesByName }: DesiredState, now: number): void {
    const sent = new Map<string, { wanted: DesiredZone; since: number }>();
    for (const [name, wanted] of zonesByName) {
      const since = this.#since(name) ?? (this.#everSent ? undefined : now);
      if (since !== undefined) sent.set(name, { wanted, since });
    }
    this.#sent = sent;
    this.#unsent = new Map();
    this.#everSent = true;
  }

  arrived(isAtEdge: (wanted: DesiredZone) => boolean): void {
    for (const [name, { wanted }] of this.#sent) if (isAtEdge(wanted)) this.#sent.delete(name);
  }

  report(
    zones: Iterable<LocalZone>,
    whyNotPublished: (zone: LocalZone) => string | undefined,
    last: Outcome | undefined,
    now: number,
  ): Map<string, ZoneAtEdge> {
    const report = new Map<string, ZoneAtEdge>();
    for (const zone of zones) {
      const name = canonicalText(zone.config.domain);
      const withheld = whyNotPublished(zone);
      report.set(name, {
        serial: last?.directory.zones.get(name)?.contents?.serial,
        lag: withheld ? 0 : Math.max(now - (this.#since(name) ?? now), 0),
        reason: withheld ?? last?.held.get(name)?.cause,
      });
    }
    return report;
  }

  #since(name: string): number | undefined {
    return this.#sent.get(name)?.since ?? this.#unsent.get(name);
  }
}

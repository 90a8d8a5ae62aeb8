import { catalogRecords, type Member, readMembers } from "../../../engine/catalog/members.ts";
import { ZoneBuilder } from "../../../engine/image/builder.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { equalNames } from "../../../engine/name.ts";
import { unlessInvalid } from "../../../engine/problem.ts";
import type { Context } from "../../platform/context.ts";
import { DERIVED, ReadOnlyZone } from "../../zone/intent.ts";
import type { ManagedZone, ZoneSource } from "../../zone/managed-zone.ts";
import { hashPage } from "../../zone/page-hash.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import { CATALOGS } from "./consumer.ts";
import type { Labels } from "./labels.ts";

/** The source of generated catalogs: each lists the zones that name it as their `catalog-zone`. */
export class CatalogProducer implements ZoneSource {
  /** While zones are being declared, and may be between two lists. */
  isPaused = true;
  readonly #context: Context<{ zones: ZoneSet }>;
  readonly #labels: Labels;

  constructor(context: Context<{ zones: ZoneSet }>, labels: Labels) {
    this.#labels = labels;
    this.#context = context;
  }

  describe(): string {
    return "the catalog's members";
  }

  whyReadOnly(): ReadOnlyZone {
    return new ReadOnlyZone({ cause: "the catalog is generated", fix: "change its members' catalog-zone instead" });
  }

  async load(catalog: ManagedZone): Promise<void> {
    let count = 0;
    const made = await catalog.commit({
      ...DERIVED,
      make: (_, { previous }) => {
        const members = this.isPaused ? undefined : this.#membersOf(catalog, previous);
        if (members === undefined) return undefined;
        count = members.size;
        const builder = new ZoneBuilder(catalog.origin);
        const serial = previous?.serial ?? this.#context.clock.now() >>> 0;
        for (const record of catalogRecords(catalog.origin, serial, members)) builder.add(record);
        return builder.finish(hashPage);
      },
    });
    if (made)
      this.#context.log.info({ zone: catalog.name }, `catalog generated, serial ${made.serial}, members: ${count}`);
  }

  /** Undefined when they cannot be known yet. */
  #membersOf({ origin }: ManagedZone, previous: Zone | undefined): Map<string, Member> | undefined {
    const { zones } = this.#context;
    const former = membersIn(previous);
    // Secondaries delete what a catalog drops, so nothing is dropped while a provider has yet to be heard.
    const members = new Map(zones.awaited.size > 0 ? former : []);
    // A followed catalog is not waited for here: its producer may be waiting for this one.
    if (former === undefined && zones.awaited.values().some((id) => id !== CATALOGS.id)) return undefined;
    for (const { name, config } of zones) {
      const { "catalog-role": role, "catalog-zone": catalog, "catalog-group": group } = config;
      if (role !== "member" || catalog === undefined || !equalNames(catalog, origin)) continue;
      const id = former?.get(name)?.id ?? this.#labels.of(name);
      members.set(name, { id, groups: group ? [group] : [] });
    }
    this.#labels.noteDropped([...(former?.keys() ?? [])].filter((name) => !members.has(name)));
    return members;
  }
}

/** The zone may have been something else before it was made a catalog. */
function membersIn(catalog: Zone | undefined): Map<string, Member> | undefined {
  return catalog && (unlessInvalid(() => readMembers(catalog)) ?? new Map());
}

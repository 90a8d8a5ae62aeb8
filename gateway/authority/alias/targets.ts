import { Match, MatchKind } from "../../../engine/answer/match.ts";
import type { ZoneNode } from "../../../engine/image/node-tree.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { canonicalText, lowerName, type Name } from "../../../engine/name.ts";
import { Type } from "../../../engine/protocol.ts";
import type { RRset } from "../../../engine/record.ts";

/** Past these, a name is looked up like any other, and gives the addresses that it has so far. */
const MAX_ALIASES = 16;
const MAX_CNAMES = 8;

export interface OwnZone {
  readonly contents: Zone;
  /** Otherwise, as in a secondary, the addresses beside an ALIAS are all that there is to know. */
  readonly resolvesAliases: boolean;
}

/** The closest zone of ours at or above a name. */
export type ZoneFor = (name: Name) => OwnZone | undefined;

export interface Target {
  readonly name: Name;
  /** The lowest TTL of the records that lead to it. */
  readonly maxTtl: number;
}

const match = new Match();

/**
 * The names to look up for an ALIAS. A target that has an ALIAS of ours gives way to that one's targets: its own
 * addresses may be yet to come, and in a loop they would go round for ever.
 */
export function finalTargets(owner: Name, { rdatas }: RRset, zoneFor: ZoneFor): Target[] {
  const waiting = rdatas.map((name): Target => ({ name, maxTtl: Number.POSITIVE_INFINITY }));
  const passed = new Set([canonicalText(owner)]);
  const final = new Map<string, Target>();
  for (const target of waiting) {
    const alias = aliasBehind(target, zoneFor);
    if (alias && passed.has(alias.owner)) continue;
    if (alias && passed.size <= MAX_ALIASES) {
      passed.add(alias.owner);
      for (const name of alias.rdatas) waiting.push({ name: Uint8Array.from(name), maxTtl: alias.ttl });
    } else if (!final.has(canonicalText(target.name))) {
      final.set(canonicalText(target.name), target);
    }
  }
  return [...final.values()];
}

/** The ALIAS that a query for the target would end at, with the lowest TTL on the way. */
function aliasBehind(target: Target, zoneFor: ZoneFor): (RRset & { owner: string }) | undefined {
  let { name, maxTtl } = target;
  for (let cnames = 0; cnames <= MAX_CNAMES; cnames++) {
    const zone = zoneFor(name);
    const node = zone && answeringNode(zone.contents, name);
    const set = node?.rrsets.find(({ type }) => type === Type.CNAME || (type === Type.ALIAS && zone?.resolvesAliases));
    if (node === undefined || set === undefined) break;
    maxTtl = Math.min(maxTtl, set.ttl);
    if (set.type === Type.ALIAS) return { ...set, owner: canonicalText(node.name), ttl: maxTtl };
    [name] = set.rdatas;
  }
  return undefined;
}

function answeringNode(zone: Zone, name: Name): ZoneNode | undefined {
  match.copyName(0, lowerName(name), 0, name.length);
  match.locate(zone);
  if (match.kind !== MatchKind.EXACT && match.kind !== MatchKind.WILDCARD) return undefined;
  const node = zone.names.nodeAt(match.entry);
  return node?.delegation ? undefined : node;
}

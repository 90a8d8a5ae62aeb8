import type { Name } from "../../../engine/name.ts";
import { canonicalText, equalNames, isAtOrBelow, isBelow, parseName } from "../../../engine/name.ts";
import { list } from "../declaration.ts";
import { domainName } from "../values/scalars.ts";

export const zone = {
  "reverse-generate": list(domainName, { doc: "Zones whose A and AAAA records each get a PTR in this one." }),
  "include-from": list(domainName, {
    doc: "Subzones whose records are served in this one, in place of their delegations.",
  }),
};

const REVERSE_TREES = ["in-addr.arpa", "ip6.arpa"].map((name) => parseName(name));

type Sources = Readonly<Record<keyof typeof zone, readonly Name[]>>;

export function isDerived(config: Sources): boolean {
  return config["reverse-generate"].length + config["include-from"].length > 0;
}

/** The `canonicalText` of each zone that this one is derived from. */
export function sourceNames(config: Sources): string[] {
  return [...config["include-from"], ...config["reverse-generate"]].map(canonicalText);
}

export function isReverseZone(domain: Name): boolean {
  return REVERSE_TREES.some((tree) => isAtOrBelow(domain, tree));
}

/** One template serves forward and reverse zones, and parents and their subzones. Each takes what fits it. */
export function sourcesFitting(domain: Name, template: Sources): Sources | undefined {
  if (!isDerived(template)) return undefined;
  return {
    "include-from": template["include-from"].filter((name) => isBelow(name, domain)),
    "reverse-generate": template["reverse-generate"].filter(
      (name) => isReverseZone(domain) && !equalNames(name, domain),
    ),
  };
}

export function dependsOnItself(name: string, configOf: (name: string) => Sources | undefined): boolean {
  const sourcesOf = (other: string): string[] => {
    const zone = configOf(other);
    return zone ? sourceNames(zone) : [];
  };
  const reached = new Set(sourcesOf(name));
  for (const source of reached) for (const further of sourcesOf(source)) reached.add(further);
  return reached.has(name);
}

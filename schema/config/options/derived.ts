import type { Name } from "../../../engine/name.ts";
import { canonicalText } from "../../../engine/name.ts";
import { list } from "../declaration.ts";
import { domainName } from "../values/scalars.ts";

export const zone = {
  "reverse-generate": list(domainName, { doc: "Zones whose A and AAAA records each get a PTR in this one." }),
  "include-from": list(domainName, {
    doc: "Subzones whose records are served in this one, in place of their delegations.",
  }),
};

type Sources = Readonly<Record<keyof typeof zone, readonly Name[]>>;

export function isDerived(config: Sources): boolean {
  return config["reverse-generate"].length + config["include-from"].length > 0;
}

/** The `canonicalText` of each zone that this one is derived from. */
export function sourceNames(config: Sources): string[] {
  return [...config["include-from"], ...config["reverse-generate"]].map(canonicalText);
}

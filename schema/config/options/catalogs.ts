import { type Kind, list, option } from "../declaration.ts";
import { path } from "../values/paths.ts";
import { templateId } from "../values/references.ts";
import { choice, domainName, size, text } from "../values/scalars.ts";
import { NO_MAP_SIZE } from "./journal.ts";

export const database = {
  "catalog-db": option(path("database.storage"), {
    default: "catalog",
    doc: "The directory of the list of catalog members.",
  }),
  "catalog-db-max-size": option(size(), { noEffect: NO_MAP_SIZE, doc: "The LMDB map size of that list." }),
};

const providerId: Kind<string> = { syntax: "provider id", parse: (value, scope) => scope.expect("provider", value) };

export const zone = {
  "catalog-role": option(choice(["none", "interpret", "generate", "member"]), {
    default: "none",
    doc: "Whether the zone is a catalog to follow, a catalog to produce, or listed in one (RFC 9432).",
  }),
  "catalog-template": list(templateId, {
    doc: "Templates for a followed catalog's members: the one named by a member's group, or else the first.",
  }),
  "catalog-provider": option(providerId, {
    unset: "members are kept in zone files",
    doc: "The `sql` provider into whose database a followed catalog's members are replicated.",
  }),
  "catalog-zone": option(domainName, { doc: "The produced catalog that lists this member." }),
  "catalog-group": option(text, { doc: "The member's group in that catalog." }),
};

export function isCatalog(zone: { readonly "catalog-role": string }): boolean {
  return zone["catalog-role"] === "interpret" || zone["catalog-role"] === "generate";
}

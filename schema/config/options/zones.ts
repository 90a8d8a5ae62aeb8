import { derived, option } from "../declaration.ts";
import { path, zoneFilePattern } from "../values/paths.ts";
import { boolean, integer, time } from "../values/scalars.ts";

export const STORAGE = "/var/lib/knot";

export const database = {
  storage: option(path(), {
    default: derived(
      `the default template's \`storage\`, or else \`${STORAGE}\``,
      (scope) => scope.written("template", "default", "storage") || STORAGE,
    ),
    doc: "The directory that relative database paths start from.",
  }),
};

export const zone = {
  storage: option(path(), { default: STORAGE, doc: "The directory of zone files." }),
  file: option(zoneFilePattern, {
    default: "%s.zone",
    doc: "The zone file. Formatters stand for parts of the zone's name.",
  }),
  "default-ttl": option(time(1, 2 ** 31 - 1), {
    unset: "in a file the last TTL stated, or else 3600",
    doc: "The TTL of a record that states none, in a file without `$TTL` and in `zone-set`.",
  }),
  "adjust-threads": option(integer(1), {
    noEffect: "a zone is compiled in one pass, with no adjusting step",
    doc: "How many threads link a loaded zone's nodes.",
  }),
  "disable-any": option(boolean, {
    noEffect: "ANY always gets a minimal answer (RFC 8482)",
    doc: "Keeps ANY queries from drawing large UDP replies.",
  }),
};

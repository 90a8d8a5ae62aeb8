import type { ValuesOf } from "../declaration.ts";
import { entries, type Kind, option } from "../declaration.ts";
import { zoneFilePattern } from "../values/paths.ts";
import { id, reference } from "../values/references.ts";
import { boolean, choice, time } from "../values/scalars.ts";

const strictness = choice(["on", "off", "soft"], { true: "on", false: "off" });

const switchOrSoft: Kind<boolean | "soft"> = {
  syntax: strictness.syntax,
  parse(text, scope) {
    const word = strictness.parse(text, scope);
    return word === "soft" ? word : word === "on";
  },
};

const external = entries({
  doc: "How a program of yours is shown each change of a zone, to accept it with `zone-commit` or refuse it with `zone-abort`.",
  options: {
    id,
    timeout: option(time(), { default: "300s", doc: "How long a change waits before it is refused. 0 is no limit." }),
    "dump-new-zone": option(zoneFilePattern, {
      doc: "Where the new version is written. It takes the formatters of `zone.file`.",
    }),
    "dump-removals": option(zoneFilePattern, { doc: "Where the records that it removes are written." }),
    "dump-additions": option(zoneFilePattern, { doc: "Where the records that it adds are written." }),
  },
});
export type External = ValuesOf<typeof external>;

export const sections = { external };

export const zone = {
  "external-validation": option(reference<External>("external"), {
    doc: "Holds each change, other than a control transaction, for a validator.",
  }),
  "semantic-checks": option(switchOrSoft, {
    default: "off",
    doc: "`on` adds warnings to the mandatory checks; `soft` loads a zone that fails those, if it has an SOA.",
  }),
  "dnssec-validation": option(boolean, {
    default: "off",
    doc: "Refuses a version of the zone whose signatures or denial chain are wrong.",
  }),
  "zonemd-verify": option(boolean, {
    default: "off",
    doc: "Refuses a version of the zone without a matching ZONEMD (RFC 8976).",
  }),
  "zonemd-generate": option(choice(["none", "zonemd-sha384", "zonemd-sha512", "remove"]), {
    default: "none",
    doc: "Puts a ZONEMD in each version, or takes it out.",
  }),
};

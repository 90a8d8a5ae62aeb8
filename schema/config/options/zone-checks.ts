import { type Kind, option } from "../declaration.ts";
import { boolean, choice } from "../values/scalars.ts";

const strictness = choice(["on", "off", "soft"], { true: "on", false: "off" });

const switchOrSoft: Kind<boolean | "soft"> = {
  syntax: strictness.syntax,
  parse(text, scope) {
    const word = strictness.parse(text, scope);
    return word === "soft" ? word : word === "on";
  },
};

export const zone = {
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

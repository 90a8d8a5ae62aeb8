import { option, settings } from "../declaration.ts";
import { path } from "../values/paths.ts";
import { choice, integer, text, url } from "../values/scalars.ts";

export const sections = {
  edge: settings({
    doc: "The Worker that zones are published to.",
    options: {
      url: option(url("https", "http"), { doc: "The Worker's base URL." }),
      id: option(text, {
        unset: "the host name and the config's path",
        doc: "Names this publisher at the edge, where it removes only the zones published under its name.",
      }),
      "max-removals": option(integer(0, 100), {
        unset: "no limit",
        doc: "The percentage of a zone's records, or of the zones, that one publish may remove.",
      }),
      "token-file": option(path(), {
        unset: "`SHEETBEND_PUBLISH_TOKEN` in the environment",
        doc: "A file that holds the publish token.",
      }),
    },
  }),
};

export const zone = {
  "edge-publish": option(choice(["on", "off", "private"], { true: "on", false: "off" }), {
    default: "on",
    doc: "Whether the zone is published to the edge. A `private` one is answered only under the secret path.",
  }),
};

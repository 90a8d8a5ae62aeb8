import { option, settings } from "../declaration.ts";
import { path } from "../values/paths.ts";
import { boolean, choice, time } from "../values/scalars.ts";

export const sections = {
  statistics: settings({
    doc: "Counters written to files at intervals.",
    options: {
      timer: option(time(1), { unset: "never", doc: "How often the server's and the modules' counters are written." }),
      file: option(path("server.rundir"), { default: "stats.yaml", doc: "The YAML file they go to." }),
      append: option(boolean, { default: "off", doc: "Adds to the file instead of replacing it." }),
      "totals-file": option(path(), {
        unset: "the totals start from 0",
        doc: "Keeps the totals of queries and rejected requests across restarts.",
      }),
      "totals-timer": option(time(1), { default: "60s", doc: "How often that file is saved, besides at a stop." }),
      "totals-format": option(choice(["yaml", "xml"]), { default: "yaml", doc: "Its form. The XML is Eagle DNS's." }),
    },
  }),
};

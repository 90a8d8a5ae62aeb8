import { basename } from "node:path";

const KNOT_NAMES = ["knotd", "knotc", "keymgr", "kzonecheck", "kjournalprint", "kcatalogprint"] as const;
export type KnotName = (typeof KNOT_NAMES)[number];

/** The tool of Knot's that this process stands in for, if it was started through a link with that name. */
export const KNOT_NAME: KnotName | undefined = KNOT_NAMES.find((name) => name === basename(process.argv[1] ?? ""));

import { hostFacts } from "../../../gateway/platform/config/host.ts";
import { resolveConfig } from "../../../schema/config/resolve.ts";
import { ALL_SECTIONS, currentName } from "../../../schema/config/sections.ts";

const host = { ...hostFacts(process.cwd()), addressesOf: () => ["192.0.2.1"] };

function item(section: string, id: string | undefined, option: string, values: string[], file = "definitions") {
  return { section, id, option, values, file, line: 1 };
}

/** An entry "A" in each section that options refer to. */
const DEFINITIONS = ["key", "remote", "acl", "template", "policy", "keystore", "submission", "mod-stats"].map(
  (section) => item(section, "A", "id", ["A"]),
);

/** Why the option does not take these values, if it does not. Rules that span options are beside the point here. */
export function refusalOf(section: string, option: string, values: string[]): string | undefined {
  const key = ALL_SECTIONS.get(currentName(section))?.key;
  const { problems } = resolveConfig([...DEFINITIONS, item(section, key && "b", option, values, "row")], host);
  const aboutValue = /^(unknown |[\w-]+\.[\w-]+: )|Redis/;
  return problems.find(({ severity, file, cause }) => severity === "error" && file === "row" && aboutValue.test(cause))
    ?.cause;
}

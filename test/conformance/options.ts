import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { hostFacts } from "../../gateway/config/host.ts";
import { renamingOf } from "../../schema/config/old-names.ts";
import { resolveConfig } from "../../schema/config/resolve.ts";
import { ALL_SECTIONS, currentName } from "../../schema/config/sections.ts";

/** A value for each form that the table names. A plain STR may be an id, a user, a path or a record type. */
const SAMPLES: Record<string, string[]> = {
  BOOL: ["on", "false"],
  INT: ["2"],
  TIME: ["2h", "90"],
  SIZE: ["2K", "2048"],
  DNAME: ["example.com"],
  BASE64: ["c2VjcmV0"],
  STR: ["A"],
  str: ["A"],
  "[STR]": ["", "A"],
  "[STR|HEXSTR]": ["", "A", "0x00ab"],
  "STR[:STR]": ["dns", "dns:dns"],
  "STR/STR": ["mod-stats/A"],
  "STR[@INT]": ["eth0", "eth0@5300"],
  "INT:[HEXSTR]": ["65001:0x01"],
  "ADDR[@INT]": ["192.0.2.1", "2001:db8::1@5300"],
  "ADDR[/INT]": ["192.0.2.1", "2001:db8::/32"],
  "ADDR-ADDR": ["192.0.2.1-192.0.2.9"],
};

const host = { ...hostFacts(process.cwd()), addressesOf: () => ["192.0.2.1"] };

function item(section: string, id: string | undefined, option: string, values: string[], file = "definitions") {
  return { section, id, option, values, file, line: 1 };
}

/** An entry "A" in each section that the table's options refer to. */
const DEFINITIONS = ["key", "remote", "acl", "template", "policy", "keystore", "submission", "mod-stats"].map(
  (section) => item(section, "A", "id", ["A"]),
);

/** Why the option does not take these values, if it does not. Rules that span options are beside the point here. */
function refusalOf(section: string, option: string, values: string[]): string | undefined {
  const key = ALL_SECTIONS.get(currentName(section))?.key;
  const { problems } = resolveConfig([...DEFINITIONS, item(section, key && "b", option, values, "row")], host);
  const aboutValue = /^(unknown |[\w-]+\.[\w-]+: )|newer/;
  return problems.find(({ severity, file, cause }) => severity === "error" && file === "row" && aboutValue.test(cause))
    ?.cause;
}

function failureOf(section: string, option: string, form: string): string | undefined {
  const current = renamingOf(currentName(section), option) ?? { section: currentName(section), option };
  const declared = ALL_SECTIONS.get(current.section)?.options[current.option];
  if (!declared) return "not declared";
  if (form.endsWith(" ...") && !declared.list) return "not a list";
  const samples = form
    .replace(/ \.\.\.$/, "")
    .split(" | ")
    .flatMap((word) => SAMPLES[word] ?? [word.endsWith("_id") ? "A" : word]);
  return samples.map((sample) => refusalOf(section, option, [sample])).find(Boolean);
}

/** Each option of Knot's manuals must be declared, or be an old name, and take each form of value listed for it. */
export async function options(dataDir: string): Promise<{ passed: number; failures: string[] }> {
  const table = await readFile(join(dataDir, "..", "reference", "knot-options.tsv"), "utf8");
  const rows = table.trim().split("\n").slice(1);
  const failures = rows.flatMap((row) => {
    const [section, option, , form] = row.split("\t");
    const failure = failureOf(section, option, form);
    return failure ? [`${section}.${option}: ${failure}`] : [];
  });
  return { passed: rows.length - failures.length, failures };
}

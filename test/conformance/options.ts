import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { renamingOf } from "../../schema/config/old-names.ts";
import { ALL_SECTIONS, currentName } from "../../schema/config/sections.ts";
import { refusalOf } from "../platform/config/refusal.ts";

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

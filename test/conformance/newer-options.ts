import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { clearedSections } from "../../schema/config/clear.ts";
import { ALL_SECTIONS } from "../../schema/config/sections.ts";
import { refusalOf } from "../platform/config/refusal.ts";

const REDIS_OPTIONS = ["zone-db-listen", "zone-db-tls", "zone-db-cert-key", "zone-db-cert-hostname"];
/** For the values that the page writes with letters. */
const SAMPLES = { "R/M": ["1/2"], "R/M+S": ["1/2+5", "1/2", "-5"], '""': [""] };

interface Claim {
  readonly section: string;
  readonly option?: string;
  readonly value?: string;
  readonly isList?: boolean;
}

/** A cell names options in backticks. One without a section is in the last section named. */
function claimsIn(cell: string): Claim[] {
  let section = "";
  return [...cell.matchAll(/(section )?`([^`]+)`( as a list)?/g)].flatMap(([, isSection, text, asList]): Claim[] => {
    const [name, value] = text.split(": ");
    if (isSection || name === "clear" || name.startsWith("mod-")) section = name;
    if (section === name) return [{ section }];
    if (name.includes(".")) [section] = name.split(".");
    const option = name.split(".").at(-1);
    return (option === "zone-db-*" ? REDIS_OPTIONS : [option]).map((option) => ({
      section,
      option,
      value,
      isList: Boolean(asList),
    }));
  });
}

function failureOf({ section, option, value, isList }: Claim): string | undefined {
  if (section === "clear") return clearedSections("mod-*").has("mod-rrl") ? undefined : "clears nothing";
  if (option === undefined) return ALL_SECTIONS.has(section) ? undefined : "not declared";
  if (option.startsWith("zone-db-"))
    return refusalOf(section, option, ["1"])?.includes("Redis") ? undefined : "not refused";
  const declared = ALL_SECTIONS.get(section)?.options[option];
  if (!declared) return "not declared";
  if (isList && !declared.list) return "not a list";
  const samples: string[] = value === undefined ? [] : (SAMPLES[value] ?? [value]);
  return samples.map((sample) => refusalOf(section, option, [sample])).find(Boolean);
}

/** Each option and module that Knot 3.3 to 3.5 added must be declared and take its values, or be refused for Redis. */
export async function newerOptions(dataDir: string): Promise<{ passed: number; failures: string[] }> {
  const page = await readFile(join(dataDir, "..", "reference", "knot-3.5.md"), "utf8");
  const rowsOf = (heading: string): string[] =>
    page
      .split(`## ${heading}\n`)[1]
      .split("\n## ")[0]
      .split("\n")
      .filter((line) => line.startsWith("| `"));
  const claims = [
    ...rowsOf("Options").flatMap((row) => claimsIn(row.split("|")[1])),
    // A module's options are named in its description, beside the names of zones.
    ...rowsOf("Modules").flatMap((row) => claimsIn(row.replaceAll(/`_[^`]*`/g, ""))),
  ];
  const failures = claims.flatMap((claim) => {
    const failure = failureOf(claim);
    return failure ? [`${claim.section}.${claim.option ?? ""}: ${failure}`] : [];
  });
  return { passed: claims.length - failures.length, failures };
}

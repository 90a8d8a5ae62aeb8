// Knot's semantic-check zones. Each verdict is that of `kzonecheck -o example.com FILE`, with the names it faults.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parseName } from "../../engine/name.ts";
import { isError } from "../../engine/problem.ts";
import { compileZoneFile } from "../../gateway/zone/zone-file.ts";
import type { SuiteResult } from "./run.ts";

/** The verdicts hold from 2021, when the last of the zones was signed, until 2040, when signatures start to end. */
const NOW = Date.UTC(2026, 0) / 1000;

export function zoneChecks(dataDirectory: string): SuiteResult {
  const directory = join(dataDirectory, "zone-checks");
  const rows = readFileSync(join(directory, "verdicts.tsv"), "utf8").trim().split("\n").slice(1);
  const failures = rows.flatMap((row) => {
    const [file, verdict, owners = ""] = row.split("\t");
    const extraChecks = { now: NOW, dnssec: "warn", zonemd: "off" } as const;
    const { problems } = compileZoneFile(join(directory, file), parseName("example.com"), { extraChecks });
    // What a check finds begins with the name. The rest is advice from the zone-file reader.
    const findings = problems.filter((problem) => isError(problem) || /^\S*example\.com\. /.test(problem.cause));
    const ours = [
      findings.some(isError) ? "fatal" : findings.length > 0 ? "warning" : "ok",
      ...[...new Set(findings.map(({ cause }) => cause.split(" ")[0]))].sort(),
    ].join(" ");
    const theirs = `${verdict} ${owners}`.trim();
    return ours === theirs
      ? []
      : [`${file}: ${ours} instead of ${theirs}\n${findings.map(({ cause }) => cause).join("\n")}`];
  });
  return { passed: rows.length - failures.length, failures };
}

import { type Problem, problemOf } from "../../../engine/problem.ts";
import type { Config } from "../../../schema/config/config.ts";
import { modulesInUse } from "../../../schema/config/rules/modules.ts";
import { whyWithheld } from "../../../schema/edge/eligibility.ts";
import { specsFromFiles, whyNotPublished } from "./portable.ts";

/** What is wrong with the files that modules read, which checking the config alone does not show. */
export async function moduleProblems(config: Config): Promise<Problem[]> {
  const problems: Problem[] = [];
  for (const use of modulesInUse(config).values()) {
    try {
      if (use.name === "mod-geoip") (await import("./geoip/start.ts")).loadGeoip(use.options);
    } catch (error) {
      problems.push(problemOf(error));
    }
  }
  if (problems.length > 0 || config.edge.url === undefined) return problems;
  const specOf = specsFromFiles();
  for (const [name, zone] of config.zone) {
    // The config's own check has told of its reasons.
    const reason = whyWithheld(zone, config) ? undefined : whyNotPublished(zone, config, specOf);
    if (reason === undefined) continue;
    const cause = `${name} is not published because ${reason}`;
    problems.push({ severity: "notice", cause, fix: "shorten the geoip file, or ask the gateway for it" });
  }
  return problems;
}

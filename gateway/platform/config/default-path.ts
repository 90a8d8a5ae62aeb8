import { existsSync, lstatSync, statSync } from "node:fs";
import { KNOT_NAME } from "../knot-name.ts";

const PROJECTS_CONFIG = "sheetbend.conf";
const KNOTS_CONFIG = "/etc/knot/knot.conf";

let project: { readonly path: string | undefined } | undefined;

/** The config when none is named: the project's, or else the one that knotd, knotc and keymgr read. */
export function defaultConfigPath(): string | undefined {
  return projectConfigPath() ?? (existsSync(KNOTS_CONFIG) ? KNOTS_CONFIG : undefined);
}

/** ./sheetbend.conf, if it is to be used, which is said once. */
export function projectConfigPath(): string | undefined {
  project ??= { path: findProjectConfig() };
  return project.path;
}

function findProjectConfig(): string | undefined {
  // A script for Knot means Knot's config, wherever it is run.
  if (KNOT_NAME !== undefined || !existsSync(PROJECTS_CONFIG)) return undefined;
  // A config can load plugins, so one that somebody else left in a shared directory must not run.
  const user = process.getuid?.() ?? 0;
  if ([lstatSync, statSync].some((stat) => ![0, user].includes(stat(PROJECTS_CONFIG).uid))) {
    console.error(`notice: ./${PROJECTS_CONFIG} is not used, since another user owns it; name it with -c`);
    return undefined;
  }
  console.error(`using ./${PROJECTS_CONFIG}`);
  return PROJECTS_CONFIG;
}

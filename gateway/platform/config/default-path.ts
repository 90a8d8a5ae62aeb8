import { existsSync } from "node:fs";

const KNOTS_CONFIG = "/etc/knot/knot.conf";

/** The config that knotd, knotc and keymgr read when none is named, if the host has it. */
export function defaultConfigPath(): string | undefined {
  return existsSync(KNOTS_CONFIG) ? KNOTS_CONFIG : undefined;
}

import { existsSync } from "node:fs";
import { isAbsolute, join, relative, resolve } from "node:path";
import type { Problem } from "../../../engine/problem.ts";
import type { Config } from "../../../schema/config/config.ts";
import type { WrittenConfig } from "./database.ts";

/** Of the zones in one directory. A config may have very many. */
const FILES_LOOKED_FOR = 20;

/** Knot starts a relative `storage` at its working directory, which under systemd is "/". We start it at the config. */
export function misplacedStorage({ items, directory }: WrittenConfig, config: Config): Problem[] {
  const written = items.filter(({ option, values }) => option === "storage" && values[0] && !isAbsolute(values[0]));
  if (written.length === 0) return [];
  const zonesIn = Map.groupBy(config.zone.values(), ({ storage }) => resolve(storage));
  const firstOfEach = Map.groupBy(written, ({ section, values }) => `${section === "database"} ${values[0]}`);
  return [...firstOfEach.values()].flatMap(([{ section, values, file, line }]): Problem[] => {
    const ours = resolve(directory, values[0]);
    const paths =
      section === "database"
        ? [join(config.database["kasp-db"], "data.mdb"), join(config.database["journal-db"], "data.mdb")]
        : (zonesIn.get(ours) ?? []).slice(0, FILES_LOOKED_FOR).map((zone) => zone.file);
    if (paths.some(existsSync)) return [];
    const hasOne = (place: string): boolean => paths.some((path) => existsSync(resolve(place, relative(ours, path))));
    const knots = [resolve(values[0]), resolve("/", values[0])].find(hasOne);
    if (knots === undefined) return [];
    const cause = `the files are not in ${ours}, beside the config, but in ${knots}, where Knot would look`;
    return [{ severity: "warning", file, line: line || undefined, cause, fix: `write "storage: ${knots}"` }];
  });
}

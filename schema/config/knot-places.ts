import { STORAGE } from "./options/zones.ts";
import type { RawItem } from "./raw-item.ts";
import { resolvePath } from "./values/paths.ts";

/** Where some version of Knot keeps its databases under the same config, other than where we keep ours. */
export interface KnotPlaces {
  readonly keys: readonly string[];
  readonly journal: readonly string[];
}

/** Knot 3.1 and later take no hint from the default template: neither its `storage` nor its old `kasp-db`. */
export function knotPlaces(
  items: readonly RawItem[],
  database: Record<"storage" | "kasp-db" | "journal-db", string>,
): KnotPlaces {
  const inSection = items.filter(({ section }) => section === "database");
  const written = (name: string): string | undefined => inSection.findLast(({ option }) => option === name)?.values[0];
  const storages = written("storage") ? [database.storage] : [database.storage, STORAGE];
  const others = (option: "kasp-db" | "journal-db", usual: string): string[] => {
    const places = storages.map((storage) => resolvePath(storage, written(option) ?? usual));
    return [...new Set(places)].filter((place) => place !== database[option]);
  };
  return { keys: others("kasp-db", "keys"), journal: others("journal-db", "journal") };
}

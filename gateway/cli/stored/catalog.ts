import { canonicalText, parseName } from "../../../engine/name.ts";
import { MEMBERS, memberList } from "../../authority/catalog/consumer.ts";
import { systemClock } from "../../platform/clock.ts";
import { Log, oneLine } from "../../platform/log/log.ts";
import type { StorageOptions } from "./config.ts";
import { byWireForm, requireReadable, storageConfig } from "./config.ts";

export interface CatalogOptions extends StorageOptions {
  readonly catalog?: string;
  readonly member?: string;
}

export async function printCatalog(options: CatalogOptions): Promise<void> {
  const directory = (await storageConfig(options, "catalog-db")).database["catalog-db"];
  requireReadable(options, directory);
  const [catalog, member] = [options.catalog, options.member].map((name) => name && canonicalText(parseName(name)));
  const list = memberList(directory, new Log(systemClock));
  const rows = [...list.of(MEMBERS)]
    .filter(([name, found]) => (member ?? name) === name && (catalog ?? found.catalog) === found.catalog)
    .sort(([a], [b]) => byWireForm(a, b))
    .map(([name, { id, catalog, groups }]) => `${name}  ${id}.zones.${catalog}  ${catalog}  ${groups[0] ?? ""}`);
  await list.close();
  const lines = [";; <member zone> <record owner> <catalog zone> <group>", ...rows, `Total records: ${rows.length}`];
  console.log(lines.map(oneLine).join("\n"));
}

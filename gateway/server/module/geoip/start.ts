import type { GeoipSpec } from "../../../../engine/modules/geoip.ts";
import { orRefuse } from "../../../../engine/problem.ts";
import { readBytes } from "../../../platform/files/read.ts";
import { openGeoDatabase } from "../../serve/live-modules.ts";
import type { ModuleContext, OptionsOf, RunningModule } from "../running.ts";
import { readGeoipFile } from "./file.ts";

export function startGeoip(options: OptionsOf<"mod-geoip">, { signing, replace }: ModuleContext): RunningModule {
  let spec = loadGeoip(options);
  return {
    get spec() {
      return spec;
    },
    refresh() {
      spec = loadGeoip(options);
      replace(spec);
    },
    async finish({ zone, reply }) {
      if (!zone?.contents || !(options.dnssec ?? zone.config["dnssec-signing"])) return undefined;
      const policy = (zone.config["dnssec-signing"] ? undefined : options.policy) ?? zone.config["dnssec-policy"];
      return signing?.signAnswers(zone, reply, policy);
    },
  };
}

/** Reads the module's files. Throws InputError. */
export function loadGeoip(options: OptionsOf<"mod-geoip">): GeoipSpec {
  const path = options.mode === "geodb" ? options["geodb-file"] : undefined;
  const database = path === undefined ? undefined : readDatabase(path);
  return { ...readGeoipFile(options), database, signs: options.dnssec !== false };
}

/** Into shared memory, so that all threads search one copy. */
function readDatabase(path: string): Uint8Array {
  const bytes = readBytes(path);
  const shared = new Uint8Array(new SharedArrayBuffer(bytes.length));
  shared.set(bytes);
  const problem = { cause: `${path} is not a MaxMind database`, fix: "name an unpacked .mmdb file" };
  orRefuse(() => openGeoDatabase(shared), problem);
  return shared;
}

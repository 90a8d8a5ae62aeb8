import { statSync } from "node:fs";
import { Zone } from "../../engine/image/zone.ts";
import { isError } from "../../engine/problem.ts";
import type { Log } from "../log/log.ts";
import type { Background } from "../threads/background.ts";
import { moduleUrl } from "../threads/module-url.ts";
import type { ManagedZone, ZoneSource } from "./managed-zone.ts";
import { type CompiledZoneFile, compileZoneFile, fileStamp } from "./zone-file.ts";
import type { job } from "./zone-file-job.ts";

/** Below both of these, compiling takes less time than starting a thread to do it. */
const LARGE_FILE_BYTES = 256 * 1024;
const LARGE_ZONE_RECORDS = 10_000;

/** Zones that are kept in zone files. */
export class FileSource implements ZoneSource {
  readonly #log: Log;
  readonly #background: Background;
  /** The stamps of a zone's files at its last good load. */
  readonly #loaded = new WeakMap<ManagedZone, string[]>();

  constructor(log: Log, background: Background) {
    this.#log = log;
    this.#background = background;
  }

  async load(zone: ManagedZone, force: boolean): Promise<void> {
    let stamps: string[] | undefined;
    const loaded = await zone.commit({
      cause: "file",
      make: async () => {
        if (!force && this.#isUnchanged(zone)) return undefined;
        this.#loaded.delete(zone);
        const compiled = await this.#compile(zone);
        zone.files = compiled.files;
        for (const problem of compiled.problems) this.#log.problem({ zone: zone.name }, problem);
        if (compiled.zone === undefined) {
          const errors = compiled.problems.filter(isError).length;
          throw new Error(`the zone file has ${errors === 1 ? "an error" : `${errors} errors`}`);
        }
        stamps = compiled.stamps;
        return compiled.zone;
      },
    });
    if (stamps) this.#loaded.set(zone, stamps);
    if (loaded)
      this.#log.info({ zone: zone.name }, `loaded, serial ${loaded.serial}, ${loaded.layout.recordCount} records`);
  }

  #isUnchanged(zone: ManagedZone): boolean {
    const stamps = this.#loaded.get(zone);
    return (
      zone.files[0] === zone.config.file && stamps?.every((stamp, i) => stamp === fileStamp(zone.files[i])) === true
    );
  }

  async #compile({ config, origin, contents }: ManagedZone): Promise<CompiledZoneFile> {
    const args: Parameters<typeof job> = [config.file, origin, { semanticChecks: config["semantic-checks"] }];
    if (sizeOf(config.file) < LARGE_FILE_BYTES && (contents?.layout.recordCount ?? 0) < LARGE_ZONE_RECORDS) {
      return compileZoneFile(...args);
    }
    const compiled = await this.#background.run<typeof job>(moduleUrl("./zone-file-job", import.meta.url), ...args);
    return { ...compiled, zone: compiled.zone && Zone.fromShared(compiled.zone) };
  }
}

/** Compiling reports a file that cannot be read. */
function sizeOf(path: string): number {
  try {
    return statSync(path).size;
  } catch {
    return 0;
  }
}

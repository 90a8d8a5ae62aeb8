import { existsSync } from "node:fs";
import { Zone } from "../../engine/image/zone.ts";
import { InputError, isError } from "../../engine/problem.ts";
import { isLaterSerial } from "../../engine/serial.ts";
import { ReadAborted } from "../../engine/zonefile/reader.ts";
import type { Clock } from "../platform/clock.ts";
import type { Log } from "../platform/log/log.ts";
import type { Background } from "../platform/threads/background.ts";
import { moduleUrl } from "../platform/threads/module-url.ts";
import { isUntouched, versionDigest } from "./file-mark.ts";
import { judgeEdit } from "./hand-edit.ts";
import { IMPORT } from "./intent.ts";
import { SourceErrors } from "./load-failure.ts";
import type { Commit, ManagedZone, ZoneSource } from "./managed-zone.ts";
import { type CompiledZoneFile, checksOf, compileZoneFile } from "./zone-file.ts";
import type { job } from "./zone-file-job.ts";

/** Below this, compiling takes less time than starting a thread to do it. */
const LARGE_TEXT_BYTES = 256 * 1024;

/** Zones that are kept in zone files. */
export class FileSource implements ZoneSource {
  readonly #log: Log;
  readonly #background: Background;
  readonly #clock: Clock;
  readonly #tried = new WeakSet<ManagedZone>();

  constructor(log: Log, background: Background, clock: Clock) {
    this.#clock = clock;
    this.#log = log;
    this.#background = background;
  }

  describe({ config }: ManagedZone): string {
    return `file ${config.file}`;
  }

  async load(zone: ManagedZone, force: boolean, evenIfOlder = false): Promise<void> {
    const { name, config } = zone;
    // A secondary that has expired comes back only by a transfer.
    if (config.master.length > 0 && zone.contents === undefined && this.#tried.has(zone)) return;
    this.#tried.add(zone);
    try {
      const loaded = await zone.commit({
        ...IMPORT,
        isChecked: true,
        make: (_, commit) => this.#nextVersion(commit, force, evenIfOlder),
      });
      if (loaded)
        this.#log.info({ zone: name }, `loaded, serial ${loaded.serial}, ${loaded.layout.recordCount} records`);
    } catch (error) {
      // The last good version is served, also after a restart. If there is none, the first fault is the one to tell.
      await zone.recall().catch(() => undefined);
      throw error;
    }
  }

  async #nextVersion(commit: Commit, force: boolean, evenIfOlder: boolean): Promise<Zone | undefined> {
    const { zone, before, previous } = commit;
    const { config, fileMark } = zone;
    const isSecondary = config.master.length > 0;
    if (config["zonefile-load"] === "difference-no-serial") commit.serial = "ignore";
    const stored = before ? undefined : previous;
    if (config["zonefile-load"] === "none") {
      if (previous || isSecondary) return stored;
      throw new InputError({
        cause: "zonefile-load is none and the journal does not have the zone",
        fix: 'start once with "zonefile-load: whole" and "journal-content: all"',
      });
    }
    if (previous && fileMark && !force && isUntouched(fileMark, config.file)) {
      zone.files = fileMark.files;
      return stored;
    }
    if (isSecondary && !existsSync(config.file)) return stored;

    const { zone: filed, files, stamps, problems } = await this.compile(zone);
    zone.files = files;
    for (const problem of problems) this.#log.problem({ zone: zone.name }, problem);
    const mark = { files, stamps, digests: filed ? [versionDigest(filed)] : [], loadedSerial: filed?.serial };
    if (filed === undefined) {
      // A secondary's file is only a copy, for the next transfer to replace.
      if (isSecondary) zone.fileMark = mark;
      const errors = problems.filter(isError).length;
      throw new SourceErrors(`the zone file has ${errors === 1 ? "an error" : `${errors} errors`}`, problems);
    }
    commit.file = mark;
    if (previous === undefined || versionDigest(previous) === mark.digests[0]) return filed;
    if (fileMark?.digests.includes(mark.digests[0])) {
      // Saved again but not changed, so the zone keeps what it has gained since.
      commit.file = { ...mark, lacksUpdates: fileMark.lacksUpdates, loadedSerial: fileMark.loadedSerial };
      return previous;
    }
    if (isSecondary) {
      if (!isLaterSerial(filed.serial, previous.serial)) return previous;
      zone.primarySerial = undefined;
      return filed;
    }
    const { remark, keepsSerial } = judgeEdit(zone, filed.serial, previous, evenIfOlder);
    if (keepsSerial) commit.serial = "keep";
    if (remark?.severity === "error") throw new InputError(remark);
    if (remark) this.#log.problem({ zone: zone.name }, remark);
    return filed;
  }

  async compile({ config, origin, contents }: ManagedZone): Promise<CompiledZoneFile> {
    const checks = checksOf(config, this.#clock.now());
    try {
      return compileZoneFile(config.file, origin, { ...checks, maxBytes: LARGE_TEXT_BYTES, packed: !contents });
    } catch (error) {
      if (!(error instanceof ReadAborted)) throw error;
    }
    const module = moduleUrl("./zone-file-job", import.meta.url);
    const compiled = await this.#background.run<typeof job>(module, config.file, origin, checks);
    return { ...compiled, zone: compiled.zone && Zone.fromShared(compiled.zone) };
  }
}

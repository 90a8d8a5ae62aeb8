import { basename, join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { type Problem, problemOf } from "../../../engine/problem.ts";
import { fileStamp } from "../../zone/zone-file.ts";
import { type Listing, Marks, type Poll, type ZoneProvider } from "./provider.ts";
import { candidateFiles, identifyFile, oneFileEach, type ZoneFile } from "./zone-folder.ts";

/** A change counts once it has been found the same this many times, so that a file being written is left alone. */
const LOOKS = 2;
const LOOKS_IF_RAGGED = 5;
const FILES_PER_TURN = 64;

interface Sighting {
  /** Of the file and those it includes. */
  readonly stamp: string;
  readonly zone: ZoneFile | undefined;
  readonly problem?: Problem;
  looks: number;
}

/** Every zone file in a folder. The zones are loaded as any zone file is. */
export class DirectoryProvider implements ZoneProvider {
  readonly #folder: string;
  readonly #filesOf: (zone: string) => readonly string[];
  readonly #marks = new Marks();
  /** By path: each file as it was last taken up, and those that have changed since. */
  readonly #settled = new Map<string, Sighting>();
  readonly #changing = new Map<string, Sighting>();

  /** `known` are the zones of an earlier run. `filesOf` gives the files that a zone was loaded from, its own first. */
  constructor(folder: string, known: Iterable<Listing>, filesOf: (zone: string) => readonly string[]) {
    this.#folder = folder;
    this.#filesOf = filesOf;
    for (const { name, file: path } of known) {
      if (path === undefined || path !== join(folder, basename(path))) continue;
      this.#settled.set(path, { stamp: "", zone: { path, name, hasSoa: true, ragged: false }, looks: 0 });
    }
  }

  async poll(whole: boolean): Promise<Poll> {
    const present = (await candidateFiles(this.#folder)).map((file) => join(this.#folder, file));
    let count = 0;
    for (const path of new Set([...present, ...this.#settled.keys(), ...this.#changing.keys()])) {
      if (++count % FILES_PER_TURN === 0) await setImmediate();
      // The first poll must list every zone, since any other counts as removed.
      this.#look(path, whole || this.#marks.pending);
    }
    const sightings = [...this.#settled.values()];
    const problems = sightings.flatMap(({ problem }) => problem ?? []);
    const files = oneFileEach(
      sightings.flatMap(({ zone }) => zone ?? []),
      problems,
    );
    const marks = new Map<string, string>();
    const changed = [];
    for (const [name, { path }] of files) {
      const mark = `${path} ${this.#settled.get(path)?.stamp}`;
      marks.set(name, mark);
      if (this.#marks.differs(name, mark, whole)) changed.push({ listing: { name, file: path } });
    }
    return { ...this.#marks.advance(marks, problems, whole), changed, unsettled: this.#changing.size > 0 };
  }

  #look(path: string, atOnce: boolean): void {
    const settled = this.#settled.get(path);
    const own = fileStamp(path);
    const [main, ...included] = settled?.zone ? this.#filesOf(settled.zone.name) : [];
    const stamp = [own, ...(main === path ? included.map(fileStamp) : [])].join();
    const earlier = this.#changing.get(path);
    this.#changing.delete(path);
    if (stamp === settled?.stamp) return;
    const sighting = stamp === earlier?.stamp ? earlier : sight(path, stamp, settled?.zone);
    const isMissing = own === "missing";
    const looksNeeded = !isMissing && sighting.zone?.ragged ? LOOKS_IF_RAGGED : LOOKS;
    if (++sighting.looks < looksNeeded && !atOnce) this.#changing.set(path, sighting);
    else if (isMissing) this.#settled.delete(path);
    else this.#settled.set(path, sighting);
  }
}

/** A file that was a zone stays that zone when it is emptied or garbled, so that the last good version is kept. */
function sight(path: string, stamp: string, was: ZoneFile | undefined): Sighting {
  try {
    const zone = identifyFile(path);
    const isGarbled = was !== undefined && (zone === undefined || (zone.name !== was.name && !zone.hasSoa));
    return { stamp, zone: isGarbled ? was : zone, looks: 0 };
  } catch (error) {
    return { stamp, zone: was, problem: problemOf(error), looks: 0 };
  }
}

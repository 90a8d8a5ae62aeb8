import { resolve } from "node:path";
import { InputError } from "../../../engine/problem.ts";
import { FILTERS, type Fields } from "../../admin/control/protocol.ts";
import type { Form } from "./verbs.ts";

interface FilterSet {
  readonly letters: Readonly<Record<string, string>>;
  /** The filter that a directory follows. */
  readonly directory?: string;
}

const BACKUP_FILTERS: FilterSet = {
  letters: Object.fromEntries(
    Object.entries(FILTERS.backup).flatMap(([name, letter]) => [
      [name, letter],
      [`no${name}`, letter.toUpperCase()],
    ]),
  ),
  directory: "backupdir",
};

const FILTERS_OF: Readonly<Record<string, FilterSet | undefined>> = {
  "zone-status": { letters: FILTERS.status },
  "zone-purge": { letters: { ...FILTERS.purge, orphan: FILTERS.orphan } },
  "zone-begin": { letters: { benevolent: FILTERS.benevolent } },
  "zone-ksk-submitted": { letters: { ttl: FILTERS.ttl } },
  "zone-flush": { letters: {}, directory: "outdir" },
  "zone-backup": BACKUP_FILTERS,
  "zone-restore": BACKUP_FILTERS,
};

/** What knotc sends for these arguments, but for the command and the flags. */
export function requestsFor(verb: string, form: Form, args: readonly string[]): Fields[] {
  const [first, ...rest] = args;
  switch (form) {
    case "none":
      return [{}];
    case "detail":
      return [{ type: first }];
    case "counter":
      return [itemPath(first)];
    case "zone-counter":
      return [{ zone: zoneOf(first), ...itemPath(rest[0]) }];
    case "key":
      return [{ zone: zoneOf(first), type: rest[0] }];
    case "serial":
      return [{ zone: zoneOf(first), data: rest[0] }];
    case "zones":
      return zoneRequests(verb, args);
    case "record":
      return [{ zone: zoneOf(first), ...recordFields(verb, rest) }];
    case "items":
      return args.length === 0 ? [{}] : args.map(itemPath);
    case "item-values":
      return rest.length === 0 ? [itemPath(first)] : rest.map((data) => ({ ...itemPath(first), data }));
  }
}

function zoneOf(argument: string): string | undefined {
  return argument === "--" ? undefined : argument;
}

function zoneRequests(verb: string, args: readonly string[]): Fields[] {
  const { letters, directory }: FilterSet = FILTERS_OF[verb] ?? { letters: {} };
  const zones: string[] = [];
  let filter: string | undefined;
  let data: string | undefined;
  const unread = args.values();
  for (const argument of unread) {
    const name = /^\+(.*)/s.exec(argument)?.[1].toLowerCase();
    if (name === undefined) zones.push(argument);
    else if (Object.hasOwn(letters, name)) {
      filter = (filter ?? "") + letters[name];
      if (name === "ttl") data = unread.next().value;
    } else if (name === directory) {
      const path = unread.next().value;
      if (!path) throw new InputError({ cause: `${argument} names no directory`, fix: "put one after it" });
      // The server has another working directory.
      data = resolve(path);
      filter = (filter ?? "") + FILTERS.directory;
    } else throw new InputError({ cause: `${verb} has no filter ${argument}`, fix: `see sheetbend ${verb} --help` });
  }
  // A zone's name that a script left out must not turn into all zones.
  if (["zone-purge", "zone-begin", "zone-ksk-submitted"].includes(verb) && zones.length === 0) {
    throw new InputError({ cause: "no zone is named", fix: "name one, or write -- for all" });
  }
  return (zones.length === 0 ? ["--"] : zones).map((zone) => ({ zone: zoneOf(zone), filter, data }));
}

function recordFields(verb: string, [owner, ...words]: readonly string[]): Fields {
  const ttl = verb === "zone-set" && /^\d+$/.test(words[0]) ? words.shift() : undefined;
  const [type, ...data] = words;
  return { owner, ttl, type, data: data.length > 0 ? data.join(" ") : undefined };
}

function itemPath(text: string | undefined): Fields {
  if (text === undefined) return {};
  const [, section, id, item] = /^([^.[\]]+)(?:\[(.+)\])?(?:\.([^.[\]]+))?$/s.exec(text) ?? [];
  if (section !== undefined) return { section, id, item };
  throw new InputError({
    cause: "the item's name cannot be read",
    fix: "write section, section.name or section[id].name",
  });
}

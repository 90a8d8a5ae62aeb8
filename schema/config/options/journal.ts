import { SIGNER_TYPES } from "../../../engine/dnssec/rrsets.ts";
import { InputError } from "../../../engine/problem.ts";
import { Type } from "../../../engine/protocol.ts";
import type { Kind } from "../declaration.ts";
import { list, type OldName, option } from "../declaration.ts";
import { shiftedModulo } from "../values/modulo.ts";
import { path } from "../values/paths.ts";
import { recordType } from "../values/record-type.ts";
import { choice, integer, size, text, time } from "../values/scalars.ts";

export const NO_MAP_SIZE = "state is kept in SQLite, which has no map size to reserve";

const ixfrFromDifferences: OldName = {
  name: "ixfr-from-differences",
  rewrite(old) {
    const values = old.values.map((value) =>
      value.replace(/^(on|true)$/i, "difference").replace(/^(off|false)$/i, "whole"),
    );
    return [{ ...old, option: "zonefile-load", values }];
  },
};

const timerSync: Kind<"never" | "shutdown" | number> = {
  syntax: "never | shutdown | immediate | time",
  parse(value, scope) {
    if (/^\d/.test(value)) return time().parse(value, scope);
    const word = choice(["never", "shutdown", "immediate"]).parse(value, scope);
    return word === "immediate" ? 0 : word;
  },
};

const skippedTypes: Kind<readonly number[]> = {
  syntax: "record type | dnssec",
  parse(value, scope) {
    if (value.toLowerCase() === "dnssec") return SIGNER_TYPES;
    const type = recordType.parse(value, scope);
    if (type !== Type.SOA) return [type];
    throw new InputError({ cause: "a zone file needs its SOA", fix: "take it off the list" });
  },
};

export const database = {
  "journal-db": option(path("database.storage"), {
    default: "journal",
    formerly: ["template.journal-db"],
    doc: "The directory of the journal.",
  }),
  "journal-db-mode": option(choice(["robust", "asynchronous"]), {
    default: "robust",
    formerly: ["template.journal-db-mode"],
    doc: "Whether a change waits for the disk before it is acknowledged.",
  }),
  "journal-db-max-size": option(size(), {
    formerly: ["template.max-journal-db-size"],
    noEffect: NO_MAP_SIZE,
    doc: "The LMDB map size of the journal.",
  }),
  "timer-db": option(path("database.storage"), {
    default: "timers",
    formerly: ["template.timer-db"],
    doc: "The directory of zone timers.",
  }),
  "timer-db-sync": option(timerSync, {
    default: "1s",
    doc: "How soon changed timers are written. The serial of a secondary that signs without a journal always is.",
  }),
  "timer-db-max-size": option(size(), {
    formerly: ["template.max-timer-db-size"],
    noEffect: NO_MAP_SIZE,
    doc: "The LMDB map size of the timers.",
  }),
};

export const zone = {
  "zonefile-sync": option(time(-1), {
    default: "0",
    doc: "How long after a change the zone file is rewritten. -1 is never.",
  }),
  "zonefile-load": option(choice(["none", "difference", "difference-no-serial", "whole"]), {
    default: "whole",
    formerly: [ixfrFromDifferences],
    doc: "Whether the file is ignored, applied as a change (with its serial or an automatic one), or replaces the zone.",
  }),
  "zonefile-skip": list(skippedTypes, {
    doc: "Types that are left out when the file is read or written. `dnssec` is all that signing makes.",
  }),
  "journal-content": option(choice(["none", "changes", "all"]), {
    default: "changes",
    doc: "Whether the journal holds nothing, the changes, or the whole zone as well.",
  }),
  "journal-max-usage": option(size(), {
    default: "100M",
    formerly: ["max-journal-usage", "max-journal-size", "ixfr-fslimit"],
    doc: "How much of the journal the zone may fill.",
  }),
  "journal-max-depth": option(integer(2, Number.POSITIVE_INFINITY), {
    default: "20",
    formerly: ["max-journal-depth"],
    doc: "How many changes are kept.",
  }),
  journal: option(text, {
    noEffect: "all zones share the journal in database.journal-db",
    doc: "The zone's own journal file.",
  }),
  "serial-policy": option(choice(["increment", "unixtime", "dateserial"]), {
    default: "increment",
    doc: "How the next serial is chosen when the server changes the zone.",
  }),
  "serial-modulo": option(shiftedModulo, {
    default: "0/1",
    doc: "New serials are shifted by S and leave R when divided by M, so that two signers' serials never collide.",
  }),
};

/** How a verb's arguments are read. */
export type Form =
  "none" | "detail" | "counter" | "zones" | "zone-counter" | "key" | "serial" | "record" | "items" | "item-values";

export interface RemoteVerb {
  /** In commander's notation. */
  readonly usage: string;
  readonly summary: string;
  readonly example: string;
  readonly form: Form;
  /** What it prints when all went well. A verb without one prints what the server sends. */
  readonly done?: string;
  /** It only starts its work, unless it is told to block. */
  readonly blocks?: true;
  /** What --force does. */
  readonly force?: string;
  readonly notes?: string;
}

type Extras = Partial<RemoteVerb>;

const ALL_COUNTERS = "also show the counters at 0";
const BACKUP_NOTES = `Filters: +zonefile, +journal, +timers, +kaspdb (keys), +catalog and +quic (the TLS key), and each as +no...
All are on but +journal and, in a restore, +quic; with +keysonly, only the keys are.
The server reads and writes the directory as its own user.`;

function query(form: Form, usage: string, summary: string, example: string, extras?: Extras): RemoteVerb {
  return { form, usage, summary, example, ...extras };
}

function change(form: Form, usage: string, summary: string, example: string, extras?: Extras): RemoteVerb {
  return query(form, usage, summary, example, { done: "OK", ...extras });
}

function event(summary: string, extras?: Extras): RemoteVerb {
  return change("zones", "[zone...]", summary, "-b example.com", { blocks: true, ...extras });
}

/** knotc's verbs that go to a running server. */
export const REMOTE_VERBS: Readonly<Record<string, RemoteVerb>> = {
  status: query(
    "detail",
    "[detail]",
    "check that the server runs, or show its version, workers, configure or cert-key",
    "version",
  ),
  stop: change("none", "", "stop the server", "", { done: "Stopped" }),
  reload: change("none", "", "read the config and the changed zone files again", "", {
    done: "Reloaded",
    force: "also set the modules' counters to 0",
  }),
  stats: query("counter", "[module.counter]", "show the server's counters", "mod-stats.query-type", {
    force: ALL_COUNTERS,
  }),
  "zone-status": query("zones", "[zone...]", "show the state of zones", "example.com +serial", {
    notes: "Filters: +role, +serial, +transaction, +freeze, +catalog and +events.",
  }),
  "zone-reload": event("load zones again, changed or not", {
    force: "take an older file too, and read the files of their modules",
  }),
  "zone-refresh": event("ask the primaries of secondary zones for news"),
  "zone-notify": event("send NOTIFY to the zones' secondaries"),
  "zone-retransfer": event("transfer secondary zones whole, whatever their serials"),
  "zone-flush": event("write zones to their files", {
    force: "write even with zonefile-sync: -1",
    notes: "With +outdir DIRECTORY, the files are written there instead.",
  }),
  "zone-backup": event("save zones with their keys and timers", {
    force: "write over an earlier backup",
    example: "-b +backupdir /var/backups/dns",
    notes: BACKUP_NOTES,
  }),
  "zone-restore": event("bring zones back from a backup", {
    example: "-b +backupdir /var/backups/dns",
    notes: BACKUP_NOTES,
  }),
  "zone-sign": event("replace every signature of zones"),
  "zone-validate": event("check the signatures and denial records of zones"),
  "zone-keys-load": event("read the zones' keys again, and sign as they require", {
    force: "give a new KSK to zones that are held back for another; the parent then needs a new DS",
  }),
  "zone-key-rollover": event("start a rollover of a zone's ksk or zsk now", {
    form: "key",
    usage: "<zone> <key>",
    example: "example.com zsk",
  }),
  "zone-ksk-submitted": event("confirm that the parent has the new KSK's DS", {
    usage: "<zone...>",
    notes: "With +ttl SECONDS, the old KSK stays for at least that long: give the TTL of the parent's DS.",
  }),
  "zone-freeze": event("hold loads, transfers, updates and signing"),
  "zone-thaw": event("end a freeze"),
  "zone-xfr-freeze": event("refuse outgoing transfers for now"),
  "zone-xfr-thaw": event("serve outgoing transfers again"),
  "zone-read": query("record", "<zone> [owner] [type]", "show the records being served", "example.com www A"),
  "zone-begin": change("zones", "<zone...>", "open a transaction on zones", "example.com", {
    notes: "With +benevolent, it is no error to add a record that is there or to remove one that is not.",
  }),
  "zone-commit": change("zones", "<zone...>", "apply the zones' transactions", "example.com"),
  "zone-abort": change("zones", "<zone...>", "discard the zones' transactions", "example.com"),
  "zone-diff": query("record", "<zone>", "show what a transaction changes", "example.com"),
  "zone-get": query("record", "<zone> [owner] [type]", "show records as a transaction has them", "example.com @ MX"),
  "zone-set": change(
    "record",
    "<zone> <owner> <record...>",
    "add a record in a transaction",
    "example.com www 300 A 192.0.2.1",
    {
      notes: "A record is [TTL] TYPE DATA. The first one of a set needs the TTL, unless the zone has default-ttl.",
    },
  ),
  "zone-unset": change(
    "record",
    "<zone> <owner> [type] [data...]",
    "remove records in a transaction",
    "example.com www A",
  ),
  "zone-serial-set": query(
    "serial",
    "<zone> [serial]",
    "show a zone's serial, after raising it to N or by +N",
    "example.com +10",
  ),
  "zone-purge": change(
    "zones",
    "<zone...>",
    "delete zones' contents, files, journals, timers and keys",
    "-f example.com +journal",
    {
      force: "required: confirms the deletion",
      notes: `Filters: +expire, +zonefile, +journal, +timers, +kaspdb (keys) and +catalog. With none, all apply.
With +orphan, what is left of zones that are no longer configured is deleted.`,
    },
  ),
  "zone-stats": query("zone-counter", "<zone> [module.counter]", "show a zone's counters", "example.com mod-stats", {
    force: ALL_COUNTERS,
  }),
  "conf-list": query("items", "[item...]", "list the config's sections, or a section's options", "zone"),
  "conf-read": query("items", "[item...]", "show the running config", "'zone[example.com].file'"),
  "conf-begin": change("none", "", "open a transaction on the config", ""),
  "conf-commit": change("none", "", "check and apply the config transaction", ""),
  "conf-abort": change("none", "", "discard the config transaction", ""),
  "conf-diff": query("items", "[item...]", "show what the config transaction changes", "zone"),
  "conf-get": query("items", "[item...]", "show the config as the transaction has it", "zone.domain"),
  "conf-set": change(
    "item-values",
    "<item> [value...]",
    "add an entry or set an option in the transaction",
    "'zone[example.org]'",
  ),
  "conf-unset": change(
    "item-values",
    "[item] [value...]",
    "remove an entry, option or value in the transaction",
    "'zone[example.org]'",
  ),
};

// The commands that print what a gateway has stored. They need no running server, and disturb none.

import { Command, InvalidArgumentError, Option } from "commander";
import { withConfigOptions } from "./control/options.ts";
import type { CatalogOptions } from "./stored/catalog.ts";
import type { JournalOptions } from "./stored/journal.ts";

export function journalCommand(): Command {
  return withStorageOptions(new Command("journal"), "journal's")
    .description("print a zone's stored changes, as kjournalprint does")
    .argument("[zone]")
    .option("-z, --zone-list", "list the zones that have changes")
    .option("-l, --limit <count>", "only this many of the newest changes", parseCount)
    .option("-s, --serial <serial>", "start with the change from this serial", parseCount)
    .option("-H, --check", "check that the stored zone can be rebuilt")
    .option("-d, --debug", "one line for each change, and the space that they take")
    .option("-x, --mono", "use no colour")
    .addOption(new Option("-n, --no-color").hideHelp().implies({ mono: true }))
    .option("-X, --color", "use colour even in a pipe")
    .addHelpText("after", "\nExample:\n  sheetbend journal -c knot.conf --limit 1 example.com")
    .action(async (zone: string | undefined, options: JournalOptions) => {
      await (await import("./stored/journal.ts")).printJournal(zone, options);
    });
}

export function catalogCommand(): Command {
  return withStorageOptions(new Command("catalog"), "catalogs'")
    .description("list the members of the followed catalogs, as kcatalogprint does")
    .option("-a, --catalog <zone>", "only the members of this catalog")
    .option("-m, --member <zone>", "only this member")
    .addHelpText("after", "\nExample:\n  sheetbend catalog -c knot.conf --catalog catalog.invalid")
    .action(async (options: CatalogOptions) => {
      await (await import("./stored/catalog.ts")).printCatalog(options);
    });
}

function withStorageOptions(command: Command, what: string): Command {
  const dir = new Option("-D, --dir <directory>", `the ${what} directory, in place of a config`);
  return withConfigOptions(command).addOption(dir.conflicts(["config", "confdb"]));
}

function parseCount(text: string): number {
  if (/^\d+$/.test(text) && Number(text) < 2 ** 32) return Number(text);
  throw new InvalidArgumentError("Write a whole number, 0 to 4294967295.");
}

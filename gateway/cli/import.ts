import { Command, Option } from "commander";
import type { DatabaseOptions, ZoneImportOptions } from "./import/zones.ts";

const URL_FORMS = "sqlite:FILE, mysql://USER@HOST/DATABASE or postgres://USER@HOST/DATABASE";

const ZONES_HELP = `
Each file is listed with the zone that it holds, or with why it is skipped. Missing tables are created.
If any file has an error, nothing is imported.

Examples:
  sheetbend import zones /var/named --to sqlite:zones.db
  sheetbend import zones zones --to mysql://dns@127.0.0.1/dns --password-file db.secret --replace`;

const EAGLE_HELP = `
What has no equivalent is listed on standard error, and in the new config's first lines.
The new config holds the passwords of the old one.

Examples:
  sheetbend import eagle /opt/eagledns/conf/config.xml
  sheetbend import eagle conf/config.xml -o sheetbend.conf`;

const TABLES_HELP = `
A database that has the tables already is left as it is.

Examples:
  sheetbend create-tables sqlite:zones.db
  sheetbend create-tables postgres://dns@127.0.0.1/dns --password-env DB_PASSWORD`;

export function importCommands(): Command[] {
  const zones = withPassword(new Command("zones"))
    .description("load a folder of zone files into a database, all or nothing")
    .argument("<directory>", "the folder")
    .requiredOption("--to <url>", URL_FORMS)
    .option("--replace", "replace the zones that the database has already")
    .addHelpText("after", ZONES_HELP)
    .action(async (directory: string, options: ZoneImportOptions) => {
      await (await import("./import/zones.ts")).importZones(directory, options);
    });
  const eagle = new Command("eagle")
    .description("write the config that does what an Eagle DNS config does")
    .argument("<config.xml>", "Eagle's config file")
    .option("-o, --output <file>", "a new file to write (default: standard output)")
    .addHelpText("after", EAGLE_HELP)
    .action(async (path: string, { output }: { output?: string }) => {
      (await import("./import/eagle/run.ts")).importEagle(path, output);
    });
  const tables = withPassword(new Command("create-tables"))
    .description("create the tables of a sql provider")
    .argument("<url>", URL_FORMS)
    .addHelpText("after", TABLES_HELP)
    .action(async (url: string, options: DatabaseOptions) => {
      await (await import("./import/zones.ts")).createTables(url, options);
    });
  const both = new Command("import")
    .description("bring in zone files or an Eagle DNS config")
    .addHelpText(
      "after",
      "\nExamples:\n  sheetbend import zones zones --to sqlite:zones.db\n  sheetbend import eagle config.xml",
    );
  return [both.addCommand(zones).addCommand(eagle), tables];
}

function withPassword(command: Command): Command {
  return command
    .option("--password-file <file>", "a file that holds the database's password")
    .addOption(new Option("--password-env <name>", "an environment variable that holds it").conflicts("passwordFile"));
}

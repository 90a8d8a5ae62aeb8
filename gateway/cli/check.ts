import { Command, InvalidArgumentError, Option } from "commander";
import type { CheckOptions } from "./check-zone-file.ts";

export function checkCommand(): Command {
  return new Command("check")
    .description("check a zone file and list every problem in it")
    .argument("<zonefile>", "the zone file, or - for standard input")
    .option("-o, --origin <name>", "the zone's name (default: from its SOA, its $ORIGIN or its file name)")
    .option("--print", "write its records to standard output")
    .addOption(
      new Option(
        "-d, --dnssec <on|off>",
        "fail unless the zone validates, or do not look (default: warn if it is signed)",
      ).choices(["on", "off"]),
    )
    .option("-z, --zonemd", "fail unless a ZONEMD record matches (default: warn if one does not)")
    .option("-t, --time <time>", "check signatures as at this Unix time or ISO date (default: now)", parseTime)
    .addHelpText(
      "after",
      "\nExamples:\n  sheetbend check example.com.zone\n  sheetbend check db.example --origin example.com --print\n  sheetbend check signed.zone --dnssec on --time 2030-01-01",
    )
    .action(async (path: string, options: CheckOptions) => {
      const { checkZoneFile } = await import("./check-zone-file.ts");
      process.exitCode = (await checkZoneFile(path, options)) ? 0 : 1;
    });
}

function parseTime(text: string): number {
  const time = /^\d{1,11}$/.test(text) ? Number(text) : /^\d{4}-/.test(text) ? Date.parse(text) / 1000 : Number.NaN;
  if (Number.isNaN(time)) throw new InvalidArgumentError("Write Unix seconds, or a date such as 2030-01-01T12:00Z.");
  return time;
}

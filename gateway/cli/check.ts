import { Command } from "commander";

export function checkCommand(): Command {
  return new Command("check")
    .description("check a zone file and list every problem in it")
    .argument("<zonefile>", "the zone file")
    .option("-o, --origin <name>", "the zone's name (default: from its SOA, its $ORIGIN or its file name)")
    .option("--print", "write its records to standard output")
    .addHelpText(
      "after",
      "\nExamples:\n  sheetbend check example.com.zone\n  sheetbend check db.example --origin example.com --print",
    )
    .action(async (path: string, options: { origin?: string; print?: boolean }) => {
      const { checkZoneFile } = await import("./check-zone-file.ts");
      process.exitCode = (await checkZoneFile(path, options)) ? 0 : 1;
    });
}

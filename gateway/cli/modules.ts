import { Command } from "commander";

const EXAMPLES = {
  add: `  sheetbend rosedb add /var/lib/rosedb ads.example A 300 192.0.2.1
  sheetbend rosedb add /var/lib/rosedb ads.example MX 300 10 mail.example.org.`,
  delete: `  sheetbend rosedb delete /var/lib/rosedb ads.example MX
  sheetbend rosedb delete /var/lib/rosedb ads.example`,
  list: "  sheetbend rosedb list /var/lib/rosedb",
};

const commands = (): Promise<typeof import("../server/module/rosedb/commands.ts")> =>
  import("../server/module/rosedb/commands.ts");

export function modulesCommands(): Command[] {
  const rosedb = new Command("rosedb")
    .description("edit the records of mod-rosedb; a running server follows within a second")
    .addHelpText("after", `\nExamples:\n${Object.values(EXAMPLES).join("\n")}`);
  const subcommand = (name: keyof typeof EXAMPLES, description: string): Command =>
    rosedb
      .command(name)
      .description(description)
      .argument("<dbdir>", "the module's dbdir")
      .addHelpText("after", `\nExamples:\n${EXAMPLES[name]}`);

  subcommand("add", "add a record, for a name and all names below it")
    .argument("<name>", "the domain name")
    .argument("<type>", "the record's type")
    .argument("<ttl>", "its TTL, in seconds")
    .argument("<data...>", "its data, as in a zone file")
    .action(async (directory: string, name: string, type: string, ttl: string, data: string[]) =>
      (await commands()).add(directory, name, type, ttl, data),
    );
  subcommand("delete", "delete a name's records")
    .argument("<name>", "the domain name")
    .argument("[type]", "only those of this type")
    .action(async (directory: string, name: string, type?: string) => (await commands()).remove(directory, name, type));
  subcommand("list", "print all records").action(async (directory: string) => (await commands()).list(directory));
  return [rosedb];
}

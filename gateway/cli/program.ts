import { Command } from "commander";
import { InputError } from "../../engine/problem.ts";
import { IS_SMALL_PACKAGE, PACKAGE } from "../platform/package.ts";
import { checkCommand } from "./check.ts";
import { controlCommands } from "./control.ts";
import { deployCommand } from "./deploy.ts";
import { devCommand } from "./dev.ts";
import { doctorCommand } from "./doctor.ts";
import { importCommands } from "./import.ts";
import { initCommand } from "./init.ts";
import { keysCommand } from "./keys.ts";
import { mirrorCommand } from "./mirror.ts";
import { modulesCommands } from "./modules.ts";
import { planCommand } from "./plan.ts";
import { publishCommand } from "./publish.ts";
import { queryCommand } from "./query.ts";
import { rollbackCommand } from "./rollback.ts";
import { serveCommand } from "./serve.ts";
import { signingKeyCommands } from "./signing-key.ts";
import { catalogCommand, journalCommand } from "./stored.ts";

export function sheetbendProgram(): Command {
  const program = new Command("sheetbend")
    .description(PACKAGE.description)
    .version(PACKAGE.version)
    .enablePositionalOptions();
  const commands = [
    serveCommand(),
    mirrorCommand(),
    checkCommand(),
    queryCommand(),
    doctorCommand(),
    devCommand(),
    deployCommand(),
    publishCommand(),
    planCommand(),
    rollbackCommand(),
    initCommand(),
    keysCommand().version(PACKAGE.version),
    journalCommand(),
    catalogCommand(),
    ...signingKeyCommands(),
    ...importCommands(),
    ...modulesCommands(),
    ...controlCommands(),
  ];
  for (const command of commands) program.addCommand(command);

  program.hook("preSubcommand", (_, command) => {
    if (!IS_SMALL_PACKAGE || !["dev", "deploy"].includes(command.name())) return;
    const cause = `${command.name()} needs the Worker and wrangler, which ${PACKAGE.name} leaves out`;
    throw new InputError({ cause, fix: "install the full package, sheetbend, and run it from there" });
  });

  return program;
}

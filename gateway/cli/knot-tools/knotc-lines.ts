import { createInterface } from "node:readline";
import { type Command, CommanderError } from "commander";
import { InputError } from "../../../engine/problem.ts";
import { withVerbFirst } from "../control.ts";
import { printFailure } from "../failure.ts";

const WORD = /(?:'[^']*'|"(?:\\.|[^"\\])*"|\\.|\S)+/g;
const QUOTED_PART = /'([^']*)'|"((?:\\.|[^"\\])*)"|\\(.)/g;

/** knotc with no verb. A line that fails does not stop the next, but shows in the exit code. */
export async function runLines(options: readonly string[], makeCommand: () => Command): Promise<void> {
  const output = process.stdin.isTTY ? process.stdout : undefined;
  const lines = createInterface({ input: process.stdin, output, prompt: "knotc> " });
  lines.prompt();
  for await (const line of lines) {
    const words = wordsOf(line);
    if (words[0] === "exit") break;
    if (words.length > 0 && !words[0].startsWith("#")) await runLine(makeCommand(), [...options, ...words]);
    if (output) lines.prompt();
  }
  lines.close();
}

async function runLine(knotc: Command, args: readonly string[]): Promise<void> {
  const [verb, ...rest] = withVerbFirst(args);
  try {
    if (!knotc.commands.some((command) => command.exitOverride().name() === verb)) {
      throw new InputError({ cause: `"${verb}" is not a verb`, fix: "see knotc --help" });
    }
    await knotc.parseAsync([verb, ...rest], { from: "user" });
  } catch (error) {
    if (error instanceof InputError) printFailure(error.message);
    else if (!(error instanceof CommanderError)) throw error;
    if (error instanceof InputError || error.exitCode !== 0) process.exitCode = 1;
  }
}

/** As a shell splits them. */
function wordsOf(line: string): string[] {
  const unquote = (_: string, single?: string, double?: string, escaped = ""): string =>
    single ?? double?.replace(/\\(["\\])/g, "$1") ?? escaped;
  return Array.from(line.matchAll(WORD), ([word]) => word.replace(QUOTED_PART, unquote));
}

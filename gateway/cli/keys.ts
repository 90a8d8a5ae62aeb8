import { Command, Option } from "commander";
import { withConfigOptions } from "./control/options.ts";
import type { KeysOptions } from "./keys/run.ts";
import { VERBS } from "./keys/verbs.ts";

const TERMS = `
KEY is a key tag or the start of an id. ATTRIBUTE is NAME=VALUE: algorithm, size, ksk, zsk, sep, for-later, addtopolicy,
or a timer: created, pre_active, publish, ready, active, retire_active, retire, post_active, revoke, remove.
A time is Unix seconds, YYYYMMDDHHMMSS in UTC, 0 for never, or from now, such as +2d (y, mo, d, h, mi, s).
A running server follows a change at once after \`sheetbend zone-keys-load\`.

Without a zone:
  sheetbend keys -c knot.conf --list
  sheetbend keys --tsig transfer-key hmac-sha256
  sheetbend keys -c knot.conf KEYSTORE keystore-test
  sheetbend keys -c knot.conf KEYSTORE keystore-bench [THREADS]`;

function help(): string {
  const verbs = Object.entries(VERBS).flatMap(([verb, [syntax, purpose, example]]) => [
    `  ${`${verb} ${syntax}`.padEnd(34)}${purpose}`,
    `      sheetbend keys -c knot.conf example.org ${verb} ${example}`.trimEnd(),
  ]);
  return ["\nVerbs:", ...verbs, TERMS].join("\n");
}

export function keysCommand({ asKeymgr = false } = {}): Command {
  return (
    withConfigOptions(new Command("keys"))
      .description("list, make, import and time DNSSEC keys, and make TSIG keys")
      .usage("[options] ZONE VERB [arguments...]")
      .argument("[words...]")
      .option("-D, --dir <directory>", "a key directory, with the default policy, in place of a config")
      .option("-l, --list", "list the zones that have keys")
      .option("-t, --tsig", "print a new TSIG key, given NAME [ALGORITHM [BITS]]")
      .option("-j, --json", "print lists as JSON")
      .option("-e, --extended", "list keys with every attribute")
      .option("-x, --mono", "use no colour")
      .option("-X, --color", "use colour even in a pipe")
      .addOption(new Option("-b, --brief").hideHelp())
      // A time in the past, such as -1y, looks like an option.
      .allowUnknownOption()
      .addHelpText("after", help)
      .action(async (words: string[], options: KeysOptions) => {
        const { runKeys } = await import("./keys/run.ts");
        for (const line of await runKeys(words, { ...options, asKeymgr }, Math.floor(Date.now() / 1000)))
          console.log(line);
      })
  );
}

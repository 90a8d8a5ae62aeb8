import { Command } from "commander";
import type { QueryOptions } from "../client/query/arguments.ts";

export function queryCommand(): Command {
  return new Command("query")
    .description("Ask a DNS server a question, and print the reply like dig")
    .usage("[options] [@SERVER] NAME [TYPE] [CLASS]")
    .argument("[words...]", "in any order; the server is 127.0.0.1 and the type A unless given")
    .option("-p, --port <port>", "the server's port (default: 53, or 853 with --tls)")
    .option("--tcp", "ask over TCP")
    .option("--tls", "ask over TLS")
    .option("--url <url>", "ask over HTTPS, at this DoH URL")
    .option("--ca <file>", "trust the certificates in this PEM file")
    .option("--tls-name <name>", "the name that the server's certificate must have")
    .option("-b, --source <address>", "send from this address")
    .option("-x, --reverse <address>", "ask for the name of this address")
    .option("--dnssec", "ask for signatures and proofs")
    .option("--nsid", "ask which server answers")
    .option("--no-recurse", "do not ask for recursion")
    .option("--timeout <seconds>", "how long to wait for a reply", "5")
    .option("--short", "print only the data of the answer")
    .option("--json", "print the reply as the JSON API would")
    .addHelpText(
      "after",
      `
Examples:
  sheetbend query -p 5300 example.com MX
  sheetbend query --url http://127.0.0.1:8787/dns-query www.example.com --short`,
    )
    .action(async (words: string[], options: QueryOptions) => {
      const { runQuery } = await import("../client/query/run.ts");
      await runQuery(words, options, process.stdout);
    });
}

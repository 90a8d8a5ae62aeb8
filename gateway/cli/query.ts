import { Command } from "commander";
import type { QueryOptions } from "./query/arguments.ts";

type Options = QueryOptions & { explain?: boolean; config?: string; socket?: string };

export function queryCommand(): Command {
  return new Command("query")
    .description("ask a DNS server a question, and print the reply like dig")
    .usage("[options] [@SERVER] NAME [TYPE] [CLASS]")
    .argument("[words...]", "in any order; the server is 127.0.0.1 and the type A unless given")
    .option("-p, --port <port>", "the server's port (default: 53, or 853 with --tls or --quic)")
    .option("--tcp", "ask over TCP")
    .option("--tls", "ask over TLS")
    .option("--quic", "ask over QUIC")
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
    .option("--explain", "have the gateway say how it comes to its answer; -b is then any client's address")
    .option("-c, --config <file>", "for --explain, the gateway's config")
    .option("-s, --socket <path>", "for --explain, the gateway's control socket")
    .addHelpText(
      "after",
      `
Examples:
  sheetbend query -p 5300 example.com MX
  sheetbend query --url http://127.0.0.1:8787/dns-query www.example.com --short
  sheetbend query --explain -c knot.conf shop.example.com`,
    )
    .action(async (words: string[], options: Options) => {
      if (options.explain) {
        const { explainedText } = await import("./query/explain.ts");
        return console.log(await explainedText(words, options, { config: options.config, socket: options.socket }));
      }
      const { runQuery } = await import("./query/run.ts");
      await runQuery(words, options, process.stdout);
    });
}

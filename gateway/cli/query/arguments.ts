// What the words and options of `sheetbend query` ask for.

import { readFileSync } from "node:fs";
import { parseAddress } from "../../../engine/address.ts";
import { toHex } from "../../../engine/bytes.ts";
import { type Name, parseName } from "../../../engine/name.ts";
import { InputError, messageOf } from "../../../engine/problem.ts";
import { Class, Type } from "../../../engine/protocol.ts";
import { parseType } from "../../../engine/records/types.ts";
import type { Question } from "../../../engine/wire/message.ts";
import type { ClientOptions, Server, TlsSettings } from "../../client/server.ts";

export interface QueryOptions {
  readonly port?: string;
  readonly tcp?: boolean;
  readonly tls?: boolean;
  readonly quic?: boolean;
  readonly url?: string;
  readonly ca?: string;
  readonly tlsName?: string;
  readonly source?: string;
  readonly reverse?: string;
  readonly dnssec?: boolean;
  readonly nsid?: boolean;
  readonly recurse?: boolean;
  readonly timeout: string;
  readonly short?: boolean;
  readonly json?: boolean;
}

export interface Lookup {
  readonly server: Server;
  readonly question: Question;
  readonly client: ClientOptions;
  /** With dig's +options folded in. */
  readonly options: QueryOptions;
}

/** The +options that fingers know from dig. */
const DIG_OPTIONS: Record<string, Partial<QueryOptions>> = {
  "+tcp": { tcp: true },
  "+tls": { tls: true },
  "+quic": { quic: true },
  "+dnssec": { dnssec: true },
  "+nsid": { nsid: true },
  "+norec": { recurse: false },
  "+norecurse": { recurse: false },
  "+short": { short: true },
  "+json": { json: true },
};

const CLASSES = new Map<string, number>([
  ["IN", Class.IN],
  ["CH", Class.CH],
  ["CHAOS", Class.CH],
]);

const MAX_TIMEOUT = 3600;

function refuse(cause: string, fix: string): never {
  throw new InputError({ cause, fix });
}

export function readArguments(words: readonly string[], given: QueryOptions): Lookup {
  const options = { ...given };
  const servers: string[] = [];
  const rest: string[] = [];
  for (const word of words) {
    if (word.startsWith("@")) servers.push(word.slice(1));
    else if (!word.startsWith("+")) rest.push(word);
    else Object.assign(options, DIG_OPTIONS[word] ?? refuse(`${word} is unknown`, "see sheetbend query --help"));
  }
  if (options.short && options.json) refuse("--short and --json are two formats", "choose one");
  if (options.url !== undefined) servers.push(options.url);
  if (servers.length > 1) refuse("more than one server is given", "give one @SERVER or one --url");
  const [place = "127.0.0.1"] = servers;
  const isUrl = options.url !== undefined || place.includes("://");
  const server = isUrl ? readDohServer(place, options) : readSocketServer(place, options);
  return { server, question: readQuestion(rest, options.reverse), client: readClientOptions(options), options };
}

function readQuestion(words: string[], reverse: string | undefined): Question {
  // A lone word is the name even if it spells a type, as "mx" and "ch" do: both are top-level domains.
  const plainAt = words.findIndex((word) => parseType(word) === undefined && !CLASSES.has(word.toUpperCase()));
  const nameAt = Math.max(plainAt, 0);
  if (reverse === undefined && words.length === 0) refuse("no name is given", "try sheetbend query example.com");
  const name = reverse === undefined ? parseName(words[nameAt]) : reverseName(reverse);

  let type: number | undefined;
  let questionClass: number = Class.IN;
  for (const word of reverse === undefined ? words.toSpliced(nameAt, 1) : words) {
    const named = CLASSES.get(word.toUpperCase());
    if (named !== undefined) questionClass = named;
    else if (type !== undefined) refuse(`"${word}" is one word too many`, "give one name and one type");
    else type = parseType(word) ?? refuse(`type "${word}" is unknown`, "give a name such as AAAA, or TYPE123");
  }
  if (type === Type.IXFR) refuse("IXFR needs a zone to apply it to", "ask for AXFR");
  return { name, type: type ?? (reverse === undefined ? Type.A : Type.PTR), class: questionClass };
}

/** RFC 1035 §3.5, RFC 3596 §2.5. */
function reverseName(text: string): Name {
  const address = parseAddress(text) ?? refuse(`"${text}" is not an IP address`, "give -x an IPv4 or IPv6 address");
  if (address.length === 4) return parseName(`${address.toReversed().join(".")}.in-addr.arpa.`);
  return parseName(`${[...toHex(address)].reverse().join(".")}.ip6.arpa.`);
}

/** HOST, or with a port as Knot writes it (HOST@PORT), as dig prints it (HOST#PORT) or as a URL has it. */
function readSocketServer(text: string, options: QueryOptions): Server {
  const [, host, ownPort] =
    /^\[(.+)\](?:[:@#](.*))?$/.exec(text) ??
    /^([^:@#]+):([^:]*)$/.exec(text) ??
    /^([^@#]+)(?:[@#](.*))?$/.exec(text) ??
    refuse(`"@${text}" names no server`, "write it like @192.0.2.1");
  const secure = options.quic ? "quic" : options.tls && "tls";
  const port = options.port ?? ownPort ?? (secure ? "853" : "53");
  if (!/^\d+$/.test(port) || Number(port) < 1 || Number(port) > 65535) {
    refuse(`"${port}" is not a port`, "give 1 to 65535");
  }
  if (secure) return { transport: secure, host, port: Number(port), tls: readTlsSettings(options) };
  if (options.ca ?? options.tlsName) refuse("--ca and --tls-name need an encrypted transport", "add --tls or --url");
  return { transport: options.tcp ? "tcp" : "udp", host, port: Number(port) };
}

function readDohServer(text: string, options: QueryOptions): Server {
  const url = URL.parse(text);
  if (!url || (url.protocol !== "https:" && url.protocol !== "http:")) {
    refuse(`"${text}" is not a DoH URL`, "write it like https://dns.example.org/dns-query");
  }
  if (options.tcp || options.tls || options.quic || options.port)
    refuse("a URL sets the transport and port", "drop --tcp, --tls and -p");
  if (url.pathname === "/") url.pathname = "/dns-query";
  return { transport: "https", url, tls: readTlsSettings(options) };
}

function readTlsSettings({ ca, tlsName }: QueryOptions): TlsSettings {
  // RFC 6066 §3: only a host name can be asked for; an address is checked against the certificate anyway.
  if (tlsName !== undefined && parseAddress(tlsName)) refuse("--tls-name is an address", "give a host name");
  try {
    return { ca: ca === undefined ? undefined : readFileSync(ca), servername: tlsName };
  } catch (error) {
    return refuse(`cannot read the certificates: ${messageOf(error)}`, "give --ca a PEM file");
  }
}

function readClientOptions({ timeout, source }: QueryOptions): ClientOptions {
  const seconds = Number(timeout);
  if (!(seconds > 0 && seconds <= MAX_TIMEOUT))
    refuse(`"${timeout}" is not a timeout`, `give up to ${MAX_TIMEOUT} seconds`);
  if (source !== undefined && !parseAddress(source))
    refuse(`"${source}" is not an IP address`, "give -b a local address");
  return { timeoutMs: Math.ceil(seconds * 1000), source };
}

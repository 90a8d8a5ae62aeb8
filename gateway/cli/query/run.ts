import { randomInt } from "node:crypto";
import type { Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { isReplyTo } from "../../../engine/forward/matching.ts";
import { InputError } from "../../../engine/problem.ts";
import { EdnsOption, Flag, Opcode, Rcode, rcodeName, Type } from "../../../engine/protocol.ts";
import { formatRdata } from "../../../engine/records/rdata.ts";
import { formatJson } from "../../../engine/wire/json.ts";
import { DEFAULT_PAYLOAD, decodeMessage, encodeMessage, type Message } from "../../../engine/wire/message.ts";
import { encodePadded } from "../../../engine/wire/padding.ts";
import { digLines, recordLine } from "../../client/dig-format.ts";
import { exchange } from "../../client/exchange.ts";
import { openConnection } from "../../client/open-connection.ts";
import { ExchangeError, formatServer } from "../../client/server.ts";
import { type Lookup, type QueryOptions, readArguments } from "./arguments.ts";

/** As with dig, any reply is a success, whatever its rcode. Throws InputError when there is none. */
export async function runQuery(words: readonly string[], options: QueryOptions, output: Writable): Promise<void> {
  const lookup = readArguments(words, options);
  try {
    await pipeline(lookup.question.type === Type.AXFR ? transferText(lookup) : replyText(lookup), output, {
      end: false,
    });
  } catch (error) {
    if (!(error instanceof ExchangeError)) throw error;
    const fix = /certificate/i.test(error.message)
      ? "trust it with --ca, or give the name in it with --tls-name"
      : "check that the server runs, or choose another with @SERVER, -p or --url";
    throw new InputError({ cause: error.message, fix });
  }
}

async function* replyText(lookup: Lookup): AsyncGenerator<string> {
  const started = performance.now();
  const { reply, server } = await exchange(lookup.server, encodeQuery(lookup), lookup.client);
  const elapsed = Math.round(performance.now() - started);
  const message = decodeMessage(reply);
  yield textOf(
    briefLines(message, lookup.options) ?? [
      ...(server.transport === lookup.server.transport ? [] : [";; Truncated, retried over TCP."]),
      ...digLines(message),
      "",
      `;; Query time: ${elapsed} msec`,
      `;; SERVER: ${formatServer(server)}`,
      `;; MSG SIZE  rcvd: ${reply.length}`,
    ],
  );
}

/** RFC 5936 §2.2: a transfer starts with the zone's SOA and ends when that comes again. */
async function* transferText(lookup: Lookup): AsyncGenerator<string> {
  if (lookup.server.transport === "https") {
    throw new InputError({ cause: "DoH cannot carry a zone transfer", fix: "ask with @SERVER" });
  }
  const server = {
    ...lookup.server,
    transport: lookup.server.transport === "udp" ? "tcp" : lookup.server.transport,
  } as const;
  const failed = (cause: string): InputError =>
    new InputError({ cause: `${formatServer(server)}: ${cause}`, fix: "check the zone's name and the server's ACL" });
  const query = encodeQuery(lookup);
  const connection = await openConnection(server, lookup.client);
  try {
    await connection.send(query);
    for (let soas = 0; soas < 2; ) {
      const bytes = await connection.receive();
      if (!bytes) throw failed("the transfer ended early");
      const message = decodeMessage(bytes);
      if (soas === 0 && !isReplyTo(query, bytes)) throw failed("the reply does not match the request");
      if (message.rcode !== Rcode.NOERROR) throw failed(`the transfer failed with ${rcodeName(message.rcode)}`);
      if (soas === 0 && message.answers[0]?.type !== Type.SOA) throw failed("the transfer does not start with an SOA");
      soas += message.answers.filter(({ type }) => type === Type.SOA).length;
      yield textOf(briefLines(message, lookup.options) ?? message.answers.map(recordLine));
    }
  } finally {
    connection.close();
  }
}

function briefLines(message: Message, { short, json }: QueryOptions): string[] | undefined {
  if (json) return [formatJson(message)];
  return short ? message.answers.map(({ type, rdata }) => formatRdata(type, rdata)) : undefined;
}

function textOf(lines: string[]): string {
  return lines.map((line) => `${line}\n`).join("");
}

function encodeQuery({ server, question, options }: Lookup): Uint8Array {
  const flags = Flag.AD | (options.recurse === false ? 0 : Flag.RD);
  const head = { id: randomInt(0x10000), opcode: Opcode.QUERY, flags, rcode: Rcode.NOERROR, questions: [question] };
  const edns = { payload: DEFAULT_PAYLOAD, version: 0, dnssecOk: options.dnssec ?? false };
  // RFC 5001 §2.1.
  const asked = options.nsid ? [{ code: EdnsOption.NSID, data: new Uint8Array() }] : [];
  const encode = server.transport === "udp" || server.transport === "tcp" ? encodeMessage : encodePadded;
  return encode({ ...head, edns: { ...edns, options: asked } });
}

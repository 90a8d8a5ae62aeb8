import { randomInt } from "node:crypto";
import { readU16 } from "../../engine/bytes.ts";
import { isReplyTo, withId } from "../../engine/forward/matching.ts";
import { Flag } from "../../engine/protocol.ts";
import { FLAGS_AT } from "../../engine/wire/layout.ts";
import { withDeadline } from "./deadline.ts";
import { DohChannel } from "./https.ts";
import { openConnection } from "./open-connection.ts";
import { type ClientOptions, type DohServer, ExchangeError, type Server, type SocketServer } from "./server.ts";
import { askOverUdp } from "./udp.ts";

interface Exchanged {
  /** It answers the request's question and has its id. The records have not been checked. */
  readonly reply: Uint8Array;
  /** The server as it was asked in the end: over TCP, if its UDP reply was truncated. */
  readonly server: Server;
}

/**
 * Sends one request and waits for its reply, all within `timeoutMs`. Throws ExchangeError.
 * The id on the wire is ours, which does not break a signature (RFC 8945 §4.2, Original ID).
 */
export function exchange(server: Server, request: Uint8Array, options: ClientOptions): Promise<Exchanged> {
  return withDeadline(server, options, async (ended) => {
    // RFC 8484 §4.1 asks for id 0, which lets HTTP caches work; RFC 5452 §9.2 asks for a random one.
    const sent = withId(request, server.transport === "https" ? 0 : randomInt(0x10000));
    const { reply, server: asked } = await ask(server, sent, { ...options, signal: ended });
    if (!isReplyTo(sent, reply)) throw new ExchangeError(asked, "bad reply", "the reply does not match the request");
    return { reply: withId(reply, readU16(request, 0)), server: asked };
  });
}

type Attempt = ClientOptions & { readonly signal: AbortSignal };

async function ask(server: Server, request: Uint8Array, attempt: Attempt): Promise<Exchanged> {
  const { source, signal } = attempt;
  if (server.transport === "https") return { reply: await askOverHttps(server, request, attempt), server };
  if (server.transport !== "udp") return { reply: await askOverStream(server, request, attempt), server };
  const reply = await askOverUdp(server, request, source, signal);
  if ((readU16(reply, FLAGS_AT) & Flag.TC) === 0) return { reply, server };
  // RFC 2181 §9: a truncated reply is ignored, and the question asked again over TCP.
  return ask({ ...server, transport: "tcp" }, request, attempt);
}

/** The attempt's signal closes the connection. */
async function askOverStream(server: SocketServer, request: Uint8Array, attempt: Attempt): Promise<Uint8Array> {
  const connection = await openConnection(server, attempt);
  await connection.send(request);
  const reply = await connection.receive();
  if (!reply) throw new ExchangeError(server, "network", "the connection closed without a reply");
  return reply;
}

function askOverHttps(server: DohServer, request: Uint8Array, { source, signal }: Attempt): Promise<Uint8Array> {
  const channel = new DohChannel(server, source);
  signal.addEventListener("abort", () => channel.close());
  return channel.ask(request, signal);
}

import type { QuicServerSession, QuicStream } from "@currentspace/http3";
import { parsePeerAddress } from "../../../../engine/address.ts";
import type { Client } from "../../../../engine/answer/client.ts";
import { concatBytes, readU16 } from "../../../../engine/bytes.ts";
import { HEADER_LENGTH, MAX_MESSAGE_LENGTH } from "../../../../engine/protocol.ts";
import { frame } from "../../../../engine/wire/stream.ts";
import type { Endpoint } from "../../../../schema/config/values/network.ts";
import { DoqError } from "../../../client/quic/library.ts";
import type { Context } from "../../../platform/context.ts";
import type { Dispatcher } from "../../serve/dispatcher.ts";
import { ClientGone, peerOf } from "../../serve/request.ts";
import { closeSignal } from "../closing.ts";

export const QUIC = { category: "quic", op: "QUIC" } as const;

export type SessionContext = Context<{
  dispatcher: Dispatcher;
  started: Promise<void>;
  /** Of the replies that all clients have yet to take. */
  unsent: { bytes: number };
}>;

/** The library gives us a session only once its handshake is over, so no request is taken from a replay. */
export function serveSession(
  session: QuicServerSession,
  ours: Endpoint,
  context: SessionContext,
  checksNames: boolean,
): void {
  const address = parsePeerAddress(session.remoteAddress);
  session.on("error", () => session.close(DoqError.INTERNAL));
  if (address === undefined) return session.close(DoqError.INTERNAL);
  const client = {
    transport: "quic",
    address,
    port: session.remotePort,
    local: parsePeerAddress(ours.host),
    localPort: ours.port,
    certificate: session.getPeerCertificate() ?? undefined,
    isCertified: checksNames,
  } as const;
  const breakOff = (why: string): void => {
    context.log.throttled("notice", { ...QUIC, peer: peerOf(client) }, `closed: ${why}`);
    session.close(DoqError.PROTOCOL);
  };
  session.on("stream", (stream) => {
    stream.on("error", () => {});
    serveStream(stream, client, context, breakOff).catch(() => stream.close(DoqError.CANCELLED));
  });
}

/** RFC 9250 §4.2, §4.3.3: one request with the id 0 and then the end of the stream, and its replies likewise. */
async function serveStream(
  stream: QuicStream,
  client: Client,
  { config, clock, dispatcher, started, unsent }: SessionContext,
  breakOff: (why: string) => void,
): Promise<void> {
  const { "quic-idle-close-timeout": patience, "quic-outbuf-max-size": maxUnsent } = config.server;
  const gone = closeSignal(stream);
  /** A client that keeps its connection alive must not hold a stream for ever. */
  const inTime = <Result>(work: Promise<Result>): Promise<Result> => {
    const timer = clock.after(patience, () => stream.close(DoqError.EXCESSIVE_LOAD));
    return work.finally(() => timer.cancel());
  };
  const send = async (reply: Uint8Array): Promise<void> => {
    if (unsent.bytes + reply.length > maxUnsent) stream.close(DoqError.EXCESSIVE_LOAD);
    if (stream.destroyed) throw new ClientGone();
    const written = Promise.withResolvers<void>();
    const fail = (): void => written.reject(new ClientGone());
    unsent.bytes += reply.length;
    stream.once("close", fail).write(frame(reply), (error) => (error ? fail() : written.resolve()));
    await inTime(written.promise).finally(() => {
      unsent.bytes -= reply.length;
      stream.off("close", fail);
    });
  };

  const bytes = await inTime(readAll(stream, 2 + MAX_MESSAGE_LENGTH));
  if (bytes.length < 2 + HEADER_LENGTH || readU16(bytes, 0) !== bytes.length - 2) {
    return breakOff("a stream does not hold exactly one message");
  }
  if (readU16(bytes, 2) !== 0) return breakOff("a message's id is not 0");
  await started;
  const reply = dispatcher.dispatch(bytes.subarray(2), client, send, () => gone);
  await (reply instanceof Uint8Array ? send(reply) : reply);
  if (!stream.destroyed) stream.end();
}

/** Stops reading once there is more than `limit`. */
async function readAll(stream: QuicStream, limit: number): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of stream.iterator({ destroyOnReturn: false })) {
    chunks.push(chunk);
    length += chunk.length;
    if (length > limit) break;
  }
  return concatBytes(chunks);
}

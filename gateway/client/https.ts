// RFC 8484: one POST, over HTTP/2 where the server offers it and HTTP/1.1 otherwise.

import { once } from "node:events";
import { request as http1Request, type IncomingHttpHeaders } from "node:http";
import { connect as connectHttp2 } from "node:http2";
import type { Socket } from "node:net";
import type { Readable } from "node:stream";
import { TLSSocket } from "node:tls";
import { concatBytes } from "../../engine/bytes.ts";
import { MAX_MESSAGE_LENGTH } from "../../engine/protocol.ts";
import { DNS_MESSAGE, mediaTypeOf } from "../../worker/doh/http.ts";
import { startConnection } from "./connect.ts";
import { type DohServer, ExchangeError } from "./server.ts";

interface HttpResponse {
  readonly status: number | undefined;
  readonly headers: IncomingHttpHeaders;
  readonly body: Readable;
}

/** Redirects are not followed: the operator chose whom to ask. */
export async function askOverHttps(
  server: DohServer,
  request: Uint8Array,
  source: string | undefined,
  ended: AbortSignal,
): Promise<Uint8Array> {
  const socket = await connect(server, source, ended);
  const post = socket instanceof TLSSocket && socket.alpnProtocol === "h2" ? postOverHttp2 : postOverHttp1;
  const { status, headers, body } = await post(socket, server.url, request);
  const bad = (cause: string): ExchangeError => new ExchangeError(server, "bad reply", cause);
  if (status === undefined || status < 200 || status > 299) throw bad(`HTTP status ${status}`);
  if (mediaTypeOf(headers["content-type"] ?? "") !== DNS_MESSAGE) throw bad(`the reply is not ${DNS_MESSAGE}`);
  const chunks: Uint8Array[] = [];
  let received = 0;
  for await (const chunk of body) {
    received += chunk.length;
    if (received > MAX_MESSAGE_LENGTH) throw bad("the reply is over 65535 bytes");
    chunks.push(chunk);
  }
  return concatBytes(chunks);
}

async function connect({ url, tls }: DohServer, source: string | undefined, ended: AbortSignal): Promise<Socket> {
  const secure = url.protocol === "https:";
  const host = url.hostname.replace(/^\[|\]$/g, "");
  const port = Number(url.port || (secure ? 443 : 80));
  const transport = secure ? "tls" : "tcp";
  const { socket, ready } = startConnection({ transport, host, port, tls }, source, ["h2", "http/1.1"]);
  ended.addEventListener("abort", () => socket.destroy());
  await once(socket, ready);
  return socket;
}

function postHeaders(message: Uint8Array): Record<string, string | number> {
  return { accept: DNS_MESSAGE, "content-type": DNS_MESSAGE, "content-length": message.length };
}

function postOverHttp1(socket: Socket, url: URL, message: Uint8Array): Promise<HttpResponse> {
  return new Promise((resolve, reject) => {
    const headers = { host: url.host, ...postHeaders(message) };
    http1Request({ method: "POST", path: url.pathname + url.search, headers, createConnection: () => socket })
      .on("response", (body) => resolve({ status: body.statusCode, headers: body.headers, body }))
      .on("error", reject)
      .end(message);
  });
}

function postOverHttp2(socket: Socket, url: URL, message: Uint8Array): Promise<HttpResponse> {
  return new Promise((resolve, reject) => {
    const stream = connectHttp2(url.origin, { createConnection: () => socket, settings: { enablePush: false } })
      .on("error", reject)
      .request({ ":method": "POST", ":path": url.pathname + url.search, ...postHeaders(message) });
    stream
      .on("response", (headers) => resolve({ status: headers[":status"], headers, body: stream }))
      .on("error", reject)
      .on("close", () => reject(new Error("the server closed the request without a reply")))
      .end(message);
  });
}

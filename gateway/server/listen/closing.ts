import type { EventEmitter } from "node:events";
import type { Socket } from "node:net";
import { ClientGone } from "../serve/request.ts";

/** Aborts when what would carry the reply closes: a socket, an HTTP/2 stream or an HTTP/1.1 response. */
export function closeSignal(carrier: EventEmitter & { readonly destroyed: boolean }): AbortSignal {
  if (carrier.destroyed) return AbortSignal.abort(new ClientGone());
  const controller = new AbortController();
  carrier.once("close", () => controller.abort(new ClientGone()));
  return controller.signal;
}

/** RFC 8446 §6.1: TLS ends with close_notify. It does not wait for a client that has stopped reading. */
export function closeCleanly(socket: Socket): void {
  if (!("encrypted" in socket) || socket.writableLength > 0) return void socket.destroy();
  socket.end();
  setImmediate(() => socket.destroy());
}

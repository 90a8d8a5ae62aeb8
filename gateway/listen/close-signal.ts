import type { EventEmitter } from "node:events";
import { ClientGone } from "../serve/request.ts";

/** Aborts when what would carry the reply closes: a socket, an HTTP/2 stream or an HTTP/1.1 response. */
export function closeSignal(carrier: EventEmitter & { readonly destroyed: boolean }): AbortSignal {
  if (carrier.destroyed) return AbortSignal.abort(new ClientGone());
  const controller = new AbortController();
  carrier.once("close", () => controller.abort(new ClientGone()));
  return controller.signal;
}

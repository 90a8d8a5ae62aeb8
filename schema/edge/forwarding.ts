// How the Worker forwards: one page, "F" and then JSON, which the head's private part points at.

import { anyText, count, fields, flag, listOf, optional, pageId, parseJson, type TypeOf, text } from "./shape.ts";

export const FORWARDING_PAGE_TAG = 0x46;
const FORWARDING_FORMAT = 1;

const forwarderShape = fields({
  id: anyText,
  /** Absent when the edge cannot use it or must not store it. The names of `domains` still go nowhere else. */
  url: optional(text(/^https?:\/\//i)),
  domains: listOf(anyText),
  fallsThrough: flag,
  /** It is not for everyone, so the secret path is the only way to it. */
  isRestricted: flag,
  blocklists: listOf(anyText),
  nextOn: listOf(count),
  timeoutMs: count,
  /** Absent for never marking a server down. */
  maxErrors: optional(count),
  errorWindow: count,
  probe: anyText,
  probeInterval: count,
  cacheBytes: count,
  serveStale: count,
  prefetches: flag,
});
/** A resolver of type `forward`. Times are in seconds. */
export type EdgeForwarder = TypeOf<typeof forwarderShape>;

const blocklistShape = fields({ id: anyText, crowded: listOf(count), pages: listOf(pageId) });
/** engine/blocklist/pages.ts tells how a page is chosen. */
export type EdgeBlocklist = TypeOf<typeof blocklistShape>;

const forwardingShape = fields({ resolvers: listOf(forwarderShape), blocklists: listOf(blocklistShape) });
export type Forwarding = TypeOf<typeof forwardingShape>;

export function encodeForwarding(forwarding: Forwarding): Uint8Array {
  const json = JSON.stringify({ format: FORWARDING_FORMAT, ...forwarding });
  return new TextEncoder().encode(String.fromCharCode(FORWARDING_PAGE_TAG) + json);
}

export function decodeForwarding(page: Uint8Array): Forwarding {
  return parseJson(
    new TextDecoder().decode(page.subarray(1)),
    "the page of forwarders",
    forwardingShape,
    FORWARDING_FORMAT,
  );
}

/** The Worker's variable that gives one resolver its URLs. */
export function upstreamVariable(id: string): `SHEETBEND_FORWARD_TO_${string}` {
  return `SHEETBEND_FORWARD_TO_${id.toUpperCase().replace(/[^A-Z0-9]/g, "_")}`;
}

/** A deployed Worker cannot fetch an IP address. Loopback is let be, for `sheetbend dev`. */
export function isAddressUrl({ hostname }: URL): boolean {
  return /^(?!127\.|\[::1\])([\d.]+|\[.*\])$/.test(hostname);
}

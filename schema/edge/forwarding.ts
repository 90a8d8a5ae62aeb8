// How the Worker forwards: one page, "F" and then JSON, which the head's private part points at.

import { anyText, count, fields, flag, listOf, optional, pageId, parseJson, text } from "./shape.ts";

export const FORWARDING_PAGE_TAG = 0x46;
const FORWARDING_FORMAT = 1;

/** A resolver of type `forward`. Times are in seconds. */
export interface EdgeForwarder {
  readonly id: string;
  /** Absent when the edge cannot use it or must not store it. The names of `domains` still go nowhere else. */
  readonly url?: string;
  readonly domains: readonly string[];
  readonly fallsThrough: boolean;
  /** It is not for everyone, so the secret path is the only way to it. */
  readonly isRestricted: boolean;
  readonly blocklists: readonly string[];
  readonly nextOn: readonly number[];
  readonly timeoutMs: number;
  /** Absent for never marking a server down. */
  readonly maxErrors?: number;
  readonly errorWindow: number;
  readonly probe: string;
  readonly probeInterval: number;
  readonly cacheBytes: number;
  readonly serveStale: number;
  readonly prefetches: boolean;
}

/** engine/blocklist/pages.ts tells how a page is chosen. */
export interface EdgeBlocklist {
  readonly id: string;
  readonly crowded: readonly number[];
  readonly pages: readonly string[];
}

export interface Forwarding {
  readonly resolvers: readonly EdgeForwarder[];
  readonly blocklists: readonly EdgeBlocklist[];
}

const forwardingShape = fields<Forwarding>({
  resolvers: listOf(
    fields<EdgeForwarder>({
      id: anyText,
      url: optional(text(/^https?:\/\//i)),
      domains: listOf(anyText),
      fallsThrough: flag,
      isRestricted: flag,
      blocklists: listOf(anyText),
      nextOn: listOf(count),
      timeoutMs: count,
      maxErrors: optional(count),
      errorWindow: count,
      probe: anyText,
      probeInterval: count,
      cacheBytes: count,
      serveStale: count,
      prefetches: flag,
    }),
  ),
  blocklists: listOf(fields<EdgeBlocklist>({ id: anyText, crowded: listOf(count), pages: listOf(pageId) })),
});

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

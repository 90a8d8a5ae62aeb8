import { canonicalText } from "../../../engine/name.ts";
import type { Config } from "../../../schema/config/config.ts";
import type { BlocklistConfig, Resolver } from "../../../schema/config/options/resolvers.ts";
import { nextOnRcodes } from "../../../schema/config/rules/resolvers.ts";
import { whyNoEdgeUrl } from "../../../schema/edge/eligibility.ts";
import type { EdgeForwarder } from "../../../schema/edge/forwarding.ts";
import { decodeForwarding, encodeForwarding } from "../../../schema/edge/forwarding.ts";
import type { Head, PrivatePart } from "../../../schema/edge/head.ts";
import type { Page, Refusal } from "../../../schema/edge/protocol.ts";
import { pageId } from "../../client/edge/page-id.ts";
import type { PageReader } from "../../client/edge/reader.ts";
import type { LoadedList } from "../../zone/blocklist-job.ts";

/** Under this name a publisher says why the forwarders were held back. No zone's name lacks its final dot. */
const SUBJECT = "forwarding";

/** How one publisher wants the Worker to forward. */
export interface DesiredForwarding {
  readonly resolvers: readonly EdgeForwarder[];
  /** By id. One that did not load stays as the edge has it. */
  readonly lists: ReadonlyMap<string, LoadedList | undefined>;
}

export interface ForwardingChange {
  /** Undefined takes the forwarders away. */
  readonly link: PrivatePart["forwarding"];
  /** All that the link leads to and the publisher has, children first. */
  readonly pages: readonly Page[];
}

export function desiredForwarding(
  config: Config,
  load: (list: BlocklistConfig) => LoadedList | undefined,
): DesiredForwarding {
  const edge = config.edge.url && new URL(config.edge.url).origin;
  const published = [...config.resolver.values()].filter((resolver) => {
    const isTheEdge = resolver.url !== undefined && new URL(resolver.url).origin === edge;
    if (resolver.type !== "forward" || resolver["edge-publish"] === false || isTheEdge) return false;
    return whyNoEdgeUrl(resolver) === undefined || resolver.domain.length > 0 || resolver.blocklist.length > 0;
  });
  const lists = new Map(published.flatMap(({ blocklist }) => blocklist).map((list) => [list.id, list]));
  return { resolvers: published.map(edgeForwarder), lists: new Map([...lists].map(([id, list]) => [id, load(list)])) };
}

/** Field by field, so that a setting reaches the edge only on purpose. */
function edgeForwarder(resolver: Resolver): EdgeForwarder {
  return {
    id: resolver.id,
    url: whyNoEdgeUrl(resolver) === undefined ? resolver.url : undefined,
    domains: resolver.domain.map(canonicalText),
    fallsThrough: resolver["fall-through"],
    isRestricted: resolver.allow.length > 0,
    blocklists: resolver.blocklist.map(({ id }) => id),
    nextOn: nextOnRcodes(resolver),
    timeoutMs: Math.ceil(1000 * resolver.timeout),
    maxErrors: resolver["mark-down"] ? resolver["max-errors"] : undefined,
    errorWindow: resolver["error-window"],
    probe: canonicalText(resolver.probe),
    probeInterval: resolver["probe-interval"],
    cacheBytes: resolver["cache-size"],
    serveStale: resolver["serve-stale"],
    prefetches: resolver.prefetch,
  };
}

/**
 * An edge has one set of forwarders. A gateway leaves another publisher's alone, or two would take turns for ever; a
 * person's publish replaces them. Neither a mirror's view of the head nor an older Worker has a private part.
 */
export async function decideForwarding(
  client: PageReader,
  { private: part }: Head,
  { publisher, forwarding: wanted }: { publisher: string; forwarding?: DesiredForwarding },
  { explicit, prune }: { explicit?: boolean; prune?: boolean },
): Promise<{ change?: ForwardingChange; held?: [string, Refusal] }> {
  const current = part?.forwarding;
  if (!wanted?.resolvers.length) {
    return current && (current.publisher === publisher || prune) ? { change: { link: undefined, pages: [] } } : {};
  }
  if (part === undefined) {
    const refusal = { cause: "the Worker is too old to block names", fix: "deploy it again" };
    return wanted.lists.size > 0 ? { held: [SUBJECT, refusal] } : {};
  }
  const lacksList = wanted.lists.values().some((list) => list === undefined);
  const [stored] = current && lacksList ? (await client.read([current.id])).values() : [];
  const atEdge = stored ? decodeForwarding(stored).blocklists : [];
  const blocklists = [...wanted.lists].flatMap(([id, list]) =>
    list
      ? { id, crowded: [...list.crowded].sort((a, b) => a - b), pages: list.ids }
      : atEdge.filter((old) => old.id === id),
  );
  const bytes = encodeForwarding({ resolvers: wanted.resolvers, blocklists });
  const id = pageId(bytes);
  if (id === current?.id) return {};
  if (current && current.publisher !== publisher && !explicit) {
    const cause = `${current.publisher} has published other forwarders`;
    return { held: [SUBJECT, { cause, fix: "run `sheetbend publish`, or set edge-publish: off in the resolvers" }] };
  }
  const pages = [...wanted.lists.values()].flatMap(
    (list) => list?.pages.map((page, i) => ({ id: list.ids[i], bytes: page })) ?? [],
  );
  // Empty pages are alike.
  const distinct = new Map(pages.map((page) => [page.id, page]));
  return { change: { link: { id, publisher }, pages: [...distinct.values(), { id, bytes }] } };
}

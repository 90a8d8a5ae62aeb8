import type { DirectoryLink } from "./directory.ts";
import { anyText, count, fields, flag, label, listOf, optional, pageId, parseJson, type Shape, text } from "./shape.ts";

export const HEAD_FORMAT = 1;

/** The server options that shape an answer. */
export interface EdgeSettings {
  readonly identity: string;
  readonly version: string;
  /** Hexadecimal. */
  readonly nsid: string;
  readonly udpPayloadIpv4: number;
  readonly udpPayloadIpv6: number;
  readonly clientSubnet: boolean;
  readonly rotation: boolean;
}

export interface VersionInfo {
  /** Counts from 1. */
  readonly version: number;
  /** Milliseconds since 1970. It orders heads even when a new database has started counting again. */
  readonly time: number;
  readonly publisher: string;
  readonly summary: string;
}

/** What only the secret path uses. Mirrors are not given it, and a Worker that is older than it passes it over. */
export interface PrivatePart {
  readonly directory: readonly DirectoryLink[];
  /** The page that says how to forward, and who published it. */
  readonly forwarding?: { readonly id: string; readonly publisher: string };
}

export const NOTHING_PRIVATE: PrivatePart = { directory: [] };

/** One version of all that the edge serves. */
export interface Head extends VersionInfo {
  readonly format: number;
  readonly settings: EdgeSettings;
  readonly directory: readonly DirectoryLink[];
  readonly private?: PrivatePart;
}

/** What an edge serves before its first publish. */
export const EMPTY_HEAD: Head = {
  format: HEAD_FORMAT,
  version: 0,
  time: 0,
  publisher: "nobody",
  summary: "nothing published",
  settings: {
    identity: "",
    version: "",
    nsid: "",
    udpPayloadIpv4: 1232,
    udpPayloadIpv6: 1232,
    clientSubnet: false,
    rotation: false,
  },
  directory: [],
};

export const versionInfoFields = { version: count, time: count, publisher: label, summary: label };

export const settingsShape = fields<EdgeSettings>({
  identity: anyText,
  version: anyText,
  nsid: text(/^(?:[0-9a-f]{2})*$/),
  udpPayloadIpv4: count,
  udpPayloadIpv6: count,
  clientSubnet: flag,
  rotation: flag,
});

const links = listOf(fields<DirectoryLink>({ from: anyText, id: pageId, signedUntil: optional(count) }));

export const directoryShape: Shape<readonly DirectoryLink[]> = (value): value is DirectoryLink[] =>
  links(value) && value.every((link, i) => i === 0 || value[i - 1].from < link.from);

export const privateShape = optional(
  fields<PrivatePart>({ directory: directoryShape, forwarding: optional(fields({ id: pageId, publisher: label })) }),
);

export const headShape = fields<Head>({
  ...versionInfoFields,
  format: count,
  settings: settingsShape,
  directory: directoryShape,
  private: privateShape,
});

export function parseHead(source: string): Head {
  return parseJson(source, "the edge's head", headShape, HEAD_FORMAT);
}

/** The pages that a head points at. */
export function linkedIds(head: Head): string[] {
  const { directory, forwarding } = head.private ?? NOTHING_PRIVATE;
  return [...head.directory, ...directory, ...(forwarding ? [forwarding] : [])].map(({ id }) => id);
}

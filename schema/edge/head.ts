import { type DirectoryLink, linkShape } from "./directory.ts";
import {
  anyText,
  count,
  fields,
  flag,
  label,
  listOf,
  optional,
  pageId,
  parseJson,
  type Shape,
  type TypeOf,
  text,
} from "./shape.ts";

export const HEAD_FORMAT = 1;

export const settingsShape = fields({
  identity: anyText,
  version: anyText,
  /** Hexadecimal. */
  nsid: text(/^(?:[0-9a-f]{2})*$/),
  udpPayloadIpv4: count,
  udpPayloadIpv6: count,
  clientSubnet: flag,
  rotation: flag,
});
/** The server options that shape an answer. */
export type EdgeSettings = TypeOf<typeof settingsShape>;

const versionInfoFields = {
  /** Counts from 1. */
  version: count,
  /** Milliseconds since 1970. It orders heads even when a new database has started counting again. */
  time: count,
  publisher: label,
  summary: label,
};
export const versionInfoShape = fields(versionInfoFields);
export type VersionInfo = TypeOf<typeof versionInfoShape>;

export const directoryShape: Shape<readonly DirectoryLink[]> = (value): value is DirectoryLink[] =>
  listOf(linkShape)(value) && value.every((link, i) => i === 0 || value[i - 1].from < link.from);

export const privateShape = fields({
  directory: directoryShape,
  /** The page that says how to forward, and who published it. */
  forwarding: optional(fields({ id: pageId, publisher: label })),
});
/** What only the secret path uses. Mirrors are not given it, and a Worker that is older than it passes it over. */
export type PrivatePart = TypeOf<typeof privateShape>;

export const NOTHING_PRIVATE: PrivatePart = { directory: [] };

export const headShape = fields({
  ...versionInfoFields,
  format: count,
  settings: settingsShape,
  directory: directoryShape,
  private: optional(privateShape),
});
/** One version of all that the edge serves. */
export type Head = TypeOf<typeof headShape>;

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

export function parseHead(source: string): Head {
  return parseJson(source, "the edge's head", headShape, HEAD_FORMAT);
}

/** The pages that a head points at. */
export function linkedIds(head: Head): string[] {
  const { directory, forwarding } = head.private ?? NOTHING_PRIVATE;
  return [...head.directory, ...directory, ...(forwarding ? [forwarding] : [])].map(({ id }) => id);
}

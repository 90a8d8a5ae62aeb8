import { toBase64, toHex } from "../../../engine/bytes.ts";
import { earliestExpiration } from "../../../engine/dnssec/expiry.ts";
import { rootPage } from "../../../engine/image/export.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { canonicalText } from "../../../engine/name.ts";
import type { Config, ZoneConfig } from "../../../schema/config/config.ts";
import type { ZoneContents, ZoneEntry } from "../../../schema/edge/directory.ts";
import type { EdgeSettings } from "../../../schema/edge/head.ts";
import type { Refusal } from "../../../schema/edge/protocol.ts";
import type { Json } from "../../../schema/edge/shape.ts";
import { pageId } from "../../client/edge/page-id.ts";
import { edgeModules, type SpecOf, specsFromFiles, whyNotPublished } from "../../server/module/portable.ts";
import { answerSettings } from "../../server/serve/settings.ts";
import type { DesiredForwarding } from "./forwarding.ts";

/** A root page up to this size goes inside the directory, so that a small zone costs no KV write of its own. */
const INLINE_ROOT_BYTES = 8192;

/** Read from here, the 32 bits of a signature's time mean 1970 to 2106. */
const MID_RANGE = 2 ** 31;

/** All that one publisher wants the edge to serve. Nothing else of its config leaves the gateway. */
export interface DesiredState {
  readonly publisher: string;
  readonly settings: EdgeSettings;
  readonly zonesByName: ReadonlyMap<string, DesiredZone>;
  /** False when the publisher may have zones that it cannot list just now, so that none is removed. */
  readonly complete: boolean;
  /** A percentage. */
  readonly maxRemovals?: number;
  readonly forwarding?: DesiredForwarding;
}

export interface DesiredZone {
  readonly name: string;
  readonly withheld?: boolean;
  readonly private?: boolean;
  /** Undefined leaves the edge the version that it has. */
  readonly zone?: Zone;
  readonly expiresAt?: number;
  readonly modules?: Json;
  readonly source?: ZoneEntry["source"];
  /** Why the edge is to keep the version that it has. */
  readonly refusal?: Refusal;
}

export interface LocalZone {
  readonly config: ZoneConfig;
  readonly contents: Zone | undefined;
  /** Seconds since 1970, for a secondary zone. */
  readonly expiresAt?: number;
}

export function desiredState(
  config: Config,
  publisher: string,
  zones: Iterable<LocalZone>,
  specOf: SpecOf = specsFromFiles(),
): DesiredState {
  const zonesByName = new Map<string, DesiredZone>();
  for (const { config: zoneConfig, contents, expiresAt } of zones) {
    const name = canonicalText(zoneConfig.domain);
    if (whyNotPublished(zoneConfig, config, specOf)) zonesByName.set(name, { name, withheld: true });
    else {
      const specs = edgeModules(zoneConfig, config, specOf);
      const modules = specs.length > 0 ? (specs as Json) : undefined;
      const isPrivate = zoneConfig["edge-publish"] === "private" || undefined;
      zonesByName.set(name, {
        name,
        private: isPrivate,
        zone: contents,
        expiresAt: expiresAt && Math.floor(expiresAt),
        modules,
      });
    }
  }
  return {
    publisher,
    settings: edgeSettings(config),
    zonesByName,
    complete: true,
    maxRemovals: config.edge["max-removals"],
  };
}

/** Field by field, so that a setting reaches the edge only on purpose. */
function edgeSettings(config: Config): EdgeSettings {
  const { identity, version, nsid, udpPayloadIpv4, udpPayloadIpv6, clientSubnet, rotation } = answerSettings(config);
  return { identity, version, nsid: toHex(nsid), udpPayloadIpv4, udpPayloadIpv6, clientSubnet, rotation };
}

const described = new WeakMap<Zone, ZoneContents>();

/** How the directory points at this version of a zone. */
export function contentsOf(zone: Zone): ZoneContents {
  let contents = described.get(zone);
  if (!contents) {
    const root = rootPage(zone);
    const inline = root.length <= INLINE_ROOT_BYTES ? toBase64(root) : undefined;
    contents = { serial: zone.serial, root: pageId(root), inline, signedUntil: earliestExpiration(zone, MID_RANGE) };
    described.set(zone, contents);
  }
  return contents;
}

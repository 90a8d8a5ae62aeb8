/** From the zones as their sources have them to what the edge is to serve, given what it serves now. */

import { equalBytes } from "../../../../engine/bytes.ts";
import { apexKsks } from "../../../../engine/dnssec/apex-ksks.ts";
import { keyTag } from "../../../../engine/dnssec/keys/dnskey.ts";
import type { Zone } from "../../../../engine/image/zone.ts";
import { InputError } from "../../../../engine/problem.ts";
import { isLaterSerial } from "../../../../engine/serial.ts";
import type { ZoneConfig } from "../../../../schema/config/config.ts";
import type { ZoneEntry } from "../../../../schema/edge/directory.ts";
import type { Refusal } from "../../../../schema/edge/protocol.ts";
import type { EdgeClient } from "../../../client/edge/client.ts";
import type { Directory } from "../../../client/edge/directory.ts";
import { downloadZone } from "../../../client/edge/download.ts";
import type { PageReader } from "../../../client/edge/reader.ts";
import { Background } from "../../../platform/threads/background.ts";
import type { DesiredState, DesiredZone } from "../desired-state.ts";
import type { Outcome, PublishOptions } from "../publisher.ts";
import { Publisher } from "../publisher.ts";
import type { Compiled } from "./compile.ts";
import { ignoresSerial, isCompleted, nextVersion } from "./next-version.ts";
import type { PipelineKey } from "./signing-keys.ts";
import { dnskeyFor, KEY_VARIABLE } from "./signing-keys.ts";

export interface RunOptions {
  readonly keys: readonly PipelineKey[];
  /** Seconds since 1970. */
  readonly now: number;
  readonly force?: boolean;
  readonly prune?: boolean;
  /** Allows keys that share no KSK with the edge's, or none. */
  readonly newKeys?: boolean;
}

const NO_KEY: Refusal = {
  cause: `this publisher signed it last, and its signatures are not renewed without ${KEY_VARIABLE}`,
  fix: "set that variable",
};

export async function prepareZones(
  { desired, configs }: Compiled,
  reader: PageReader,
  directory: Directory,
  options: RunOptions,
): Promise<DesiredState> {
  const zonesByName = new Map(desired.zonesByName);
  const background = new Background(1);
  try {
    for (const [name, config] of configs) {
      const [wanted, entry] = [zonesByName.get(name), directory.zones.get(name)];
      if (wanted?.zone) {
        const prepared = await prepareZone(wanted.zone, entry, { ...options, config, reader, background });
        zonesByName.set(name, { ...wanted, ...prepared });
      } else if (
        wanted &&
        options.keys.length === 0 &&
        config["dnssec-signing"] &&
        isSignedBy(desired.publisher, entry)
      ) {
        zonesByName.set(name, { ...wanted, refusal: NO_KEY });
      }
    }
  } finally {
    await background.stop();
  }
  return { ...desired, zonesByName };
}

export function isSignedBy(publisher: string, entry: ZoneEntry | undefined): boolean {
  return entry?.source?.signed === true && entry.publishers[0] === publisher;
}

async function prepareZone(
  source: Zone,
  entry: ZoneEntry | undefined,
  given: RunOptions & { config: ZoneConfig; reader: PageReader; background: Background },
): Promise<Partial<DesiredZone>> {
  const { config, reader, force } = given;
  const completed = isCompleted(config);
  const serial = completed && !ignoresSerial(config) ? source.serial : undefined;
  const last = entry?.source?.serial;
  // Renewed signatures move the edge's serial past the file's, so an old checkout shows only against this one.
  if (serial !== undefined && last !== undefined && isLaterSerial(last, serial) && !force) {
    const cause = `serial ${serial} is older than ${last}, which the file had at the last publish`;
    return { refusal: { cause, fix: "raise the serial, or run `sheetbend publish --force`" } };
  }
  const previous = completed && entry?.contents ? await downloadZone(reader, entry.contents, source) : undefined;
  const lastSerial = entry?.replacedSerial ?? previous?.serial;
  try {
    const zone = await nextVersion(source, { ...given, previous, lastSerial });
    const signed = config["dnssec-signing"] || undefined;
    return { zone, source: serial !== undefined || signed ? { serial, signed } : undefined };
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    return { refusal: { cause: error.cause, fix: error.fix } };
  }
}

/** For `Publisher`. Taking the signatures away breaks the chain of trust just as other keys do. */
export function publishOptions({ desired, configs }: Compiled, options: RunOptions): PublishOptions {
  const { keys, now, force, prune, newKeys } = options;
  const keyCheckOf: PublishOptions["keyCheckOf"] = (name, entry) => {
    const config = configs.get(name);
    const zone = desired.zonesByName.get(name)?.zone;
    if (newKeys || !config || !zone || !(config["dnssec-signing"] || entry.source?.signed)) return undefined;
    const ours = config["dnssec-signing"]
      ? keys.map((key) => dnskeyFor(key, config["dnssec-policy"]))
      : (apexKsks(zone)?.dnskeys ?? []);
    return ({ dnskeys }) => {
      if (dnskeys.some((theirs) => ours.some((own) => equalBytes(own, theirs)))) return undefined;
      const [lack, remedy] = config["dnssec-signing"]
        ? [`which ${KEY_VARIABLE} does not have`, "add that key"]
        : ["but dnssec-signing is off", "turn it on"];
      return {
        cause: `the edge serves it with the KSK ${keyTag(dnskeys[0])}, ${lack}, so the DS at the parent would not match`,
        fix: `${remedy}; if the parent has no such DS, run \`sheetbend publish --new-keys\``,
      };
    };
  };
  return { explicit: true, now, force, prune, keyCheckOf };
}

/** Publishes the compiled zones. After a lost race they are signed against the newer version. */
export function publishCompiled(
  client: EdgeClient,
  compiled: Compiled,
  options: RunOptions & Pick<PublishOptions, "progress">,
): Promise<Outcome> {
  const desiredAt = (directory: Directory) => prepareZones(compiled, client, directory, options);
  return new Publisher().publish(client, desiredAt, {
    ...publishOptions(compiled, options),
    progress: options.progress,
  });
}

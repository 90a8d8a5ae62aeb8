import { parseName } from "../../../engine/name.ts";
import { InputError } from "../../../engine/problem.ts";
import type { Config } from "../../../schema/config/config.ts";
import { zoneFromTemplate } from "../../../schema/config/config.ts";
import { firstExpiry } from "../../../schema/edge/directory.ts";
import { isSignedBy } from "../../authority/publish/pipeline/prepare.ts";
import { Publisher } from "../../authority/publish/publisher.ts";
import { edgeView, publisherId } from "../../client/edge/target.ts";
import type { Finding } from "./finding.ts";
import { roughly } from "./finding.ts";

const LOOK_MS = 10_000;
/** A daily run may be this late before that is worth a warning. */
const LATE_SECONDS = 3 * 86_400;
const FIX = "run `sheetbend publish` with the key, and see why the schedule has not: GitHub suspends idle ones";

export interface Diagnosed {
  readonly findings: Finding[];
  /** Seconds, for zones that `publish` signs. */
  readonly signaturesExpireIn?: number;
}

/** Undefined unless the edge shows that `publish` signs zones of this config, so that no gateway is meant to run. */
export async function examinePipeline(config: Config, configPath: string, now: number): Promise<Diagnosed | undefined> {
  const read = async () => (await new Publisher().read(edgeView(config, AbortSignal.timeout(LOOK_MS)))).directory;
  const directory = await read().catch((error) => (error instanceof InputError ? undefined : Promise.reject(error)));
  const signed = [...(directory?.zones.values() ?? [])].filter((entry) =>
    isSignedBy(publisherId(config, configPath), entry),
  );
  const expiry = firstExpiry(signed.map(({ contents }) => contents));
  if (expiry === undefined) return undefined;
  const findings = signed.flatMap(({ name: zone, contents }): Finding[] => {
    const left = (contents?.signedUntil ?? Infinity) - now;
    const refresh = (config.zone.get(zone) ?? zoneFromTemplate(config, parseName(zone)))["dnssec-policy"][
      "rrsig-refresh"
    ];
    if (left > Math.max(refresh - LATE_SECONDS, refresh / 2)) return [];
    if (left <= 0)
      return [{ severity: "error", zone, cause: `a signature at the edge expired ${roughly(-left)} ago`, fix: FIX }];
    return [{ severity: "warning", zone, cause: `a signature at the edge expires in ${roughly(left)}`, fix: FIX }];
  });
  return { findings, signaturesExpireIn: Math.floor(expiry - now) };
}

import { Refusal } from "../../../platform/refusal.ts";
import type { ManagedZone } from "../../../zone/managed-zone.ts";
import { checkTtl } from "../../../zone/record-text.ts";
import * as actions from "../../operations/zone-actions.ts";
import { FILTERS, type Fields, Flag, hasFlag } from "../protocol.ts";
import { allZones, type Exchange, logFailure, namedZone, tellFailures, type Verb, type Verbs } from "./verb.ts";

export const zoneEventVerbs: Verbs = {
  "zone-reload": trigger((request) => (hasFlag(request, Flag.FORCE) ? actions.forceReload : actions.reload)),
  "zone-refresh": trigger(() => actions.refresh),
  "zone-retransfer": trigger(() => actions.retransfer),
  "zone-notify": trigger(() => actions.notify),
  "zone-flush": trigger(
    (request) => actions.flush({ force: hasFlag(request, Flag.FORCE), directory: outputDirectory(request) }),
    (request) => outputDirectory(request) !== undefined,
  ),
  "zone-sign": trigger(() => actions.sign),
  "zone-validate": trigger(() => actions.validate),
  "zone-keys-load": trigger((request) => (hasFlag(request, Flag.FORCE) ? actions.startKeysAfresh : actions.loadKeys)),
  "zone-key-rollover": trigger(({ type }) => actions.rollKey(keyKind(type))),
  "zone-ksk-submitted": trigger((request) => actions.confirmKsk(dsTtlOf(request))),
  "zone-freeze": trigger(() => actions.freeze),
  "zone-thaw": trigger(() => actions.thaw),
  "zone-xfr-freeze": trigger(() => actions.freezeTransfers(true)),
  "zone-xfr-thaw": trigger(() => actions.freezeTransfers(false)),
};

/** Starts an action. Its outcome goes to the client if that blocks, and otherwise to the log. */
function trigger(
  actionFor: (request: Fields) => actions.ZoneAction,
  alwaysBlocks?: (request: Fields) => boolean,
): Verb {
  return async (exchange, requests) => {
    const { gateway } = exchange;
    for (const request of requests) {
      const job = await accept(exchange, request, actionFor);
      if (job === undefined) continue;
      const outcome = actions.runOnZones(gateway, job.zones, job.action);
      if (hasFlag(request, Flag.BLOCKING) || alwaysBlocks?.(request)) {
        await tellFailures(exchange, request, await outcome);
      } else {
        void outcome.then((failures) => {
          for (const failure of failures) logFailure(gateway, request, failure);
        });
      }
    }
  };
}

/** A zone that the action is not for is refused when named, and passed over among all. */
async function accept(
  exchange: Exchange,
  request: Fields,
  actionFor: (request: Fields) => actions.ZoneAction,
): Promise<{ zones: ManagedZone[]; action: actions.ZoneAction } | undefined> {
  const { gateway } = exchange;
  const [named] = await namedZone(exchange, request);
  if (named === undefined && request.zone !== undefined) return undefined;
  try {
    const action = actionFor(request);
    if (named === undefined) return { action, zones: allZones(gateway).filter((z) => !action.objection?.(z, gateway)) };
    const objection = action.objection?.(named, gateway);
    if (objection) throw new Refusal("unsupported", objection);
    return { action, zones: [named] };
  } catch (error) {
    await exchange.refuse(request, error);
    return undefined;
  }
}

function outputDirectory({ filter, data }: Fields): string | undefined {
  if (!filter?.includes(FILTERS.directory)) return undefined;
  if (data) return data;
  throw new Refusal("missing-parameter", { cause: "+outdir names no directory", fix: "put one after it" });
}

function dsTtlOf({ filter, data = "" }: Fields): number | undefined {
  if (!filter?.includes(FILTERS.ttl)) return undefined;
  return checkTtl(/^\d+$/.test(data) ? Number(data) : Number.NaN);
}

function keyKind(text = ""): "ksk" | "zsk" {
  const kind = text.toLowerCase();
  if (kind === "ksk" || kind === "zsk") return kind;
  throw new Refusal("invalid", { cause: "the key type is not known", fix: "write ksk or zsk" });
}

import { existsSync } from "node:fs";
import { messageOf, type Problem } from "../../../engine/problem.ts";
import { Type } from "../../../engine/protocol.ts";
import { JobQueue } from "../../platform/job-queue.ts";
import { Refusal, withReason } from "../../platform/refusal.ts";
import { isCopy } from "../../zone/intent.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { requireContents } from "./records.ts";
import type { RunningGateway } from "./running-gateway.ts";

/** Each may hold a file open, or a whole zone in memory. */
const ZONES_AT_ONCE = 16;

type Objection = Pick<Problem, "cause" | "fix"> | undefined;

/** Something that an operator can have done to a zone now. */
export interface ZoneAction {
  /** Why the action is not for this zone, if it is not. */
  objection?(zone: ManagedZone, gateway: RunningGateway): Objection;
  run(gateway: RunningGateway, zone: ManagedZone): unknown;
}

/** Never rejects: it resolves with the failures, once every zone has had its turn. */
export async function runOnZones(
  gateway: RunningGateway,
  zones: readonly ManagedZone[],
  action: ZoneAction,
): Promise<{ zone: ManagedZone; error: unknown }[]> {
  const failures: { zone: ManagedZone; error: unknown }[] = [];
  const run = async (zone: ManagedZone): Promise<void> => {
    try {
      await action.run(gateway, zone);
    } catch (error) {
      failures.push({ zone, error });
    }
  };
  // A frozen zone may wait for its thaw, and must not hold up the others meanwhile.
  const { frozen = [], free = [] } = Object.groupBy(zones, (zone) => (zone.frozen ? "frozen" : "free"));
  await Promise.all([...frozen.map(run), new JobQueue(() => ZONES_AT_ONCE).each(free, run)]);
  return failures;
}

function unlessSecondary({ name, config }: ManagedZone): Objection {
  return isCopy(config) ? undefined : { cause: `${name} is not a secondary zone`, fix: "give it a master" };
}

function unlessSigned({ name, config }: ManagedZone): Objection {
  return config["dnssec-signing"] ? undefined : { cause: `${name} is not signed here`, fix: "turn dnssec-signing on" };
}

function noPrimary(error: unknown): never {
  throw new Refusal("no-primary", {
    cause: messageOf(error),
    fix: "check that a primary answers and allows transfers",
  });
}

export const reload: ZoneAction = { run: (gateway, zone) => loadAgain(gateway, zone, false) };

export const forceReload: ZoneAction = {
  async run(gateway, zone) {
    await loadAgain(gateway, zone, true);
    gateway.edge.insist(zone);
    await gateway.modules.refresh(zone);
  },
};

async function loadAgain(
  { transactions, files, secondaries, transfers }: RunningGateway,
  zone: ManagedZone,
  evenIfOlder: boolean,
): Promise<void> {
  transactions.discard(zone);
  const { contents, config, source } = zone;
  try {
    await zone.load(true, evenIfOlder);
  } catch (error) {
    if (source !== files || existsSync(config.file)) throw error;
    throw new Refusal("not-found", { cause: `there is no file ${config.file}`, fix: "create it, or set zone.file" });
  }
  // These log their own failures, and a new serial has been announced by its commit.
  if (config.master.length > 0) secondaries.refresh(zone).catch(() => {});
  else if (contents && zone.contents?.serial === contents.serial) transfers.notify(zone).catch(() => {});
}

export const refresh: ZoneAction = {
  objection: unlessSecondary,
  run: ({ secondaries }, zone) =>
    zone.config.isMirrored ? zone.load(true) : secondaries.refresh(zone).catch(noPrimary),
};

export const retransfer: ZoneAction = {
  objection: unlessSecondary,
  run: ({ secondaries, edge }, zone) =>
    zone.config.isMirrored ? zone.load(true) : secondaries.retransfer(zone).then(() => edge.insist(zone), noPrimary),
};

export const notify: ZoneAction = { run: ({ transfers }, zone) => zone.contents && transfers.notify(zone) };

export function flush({ force, directory }: { force: boolean; directory?: string }): ZoneAction {
  return {
    objection({ name, source }, { files }) {
      if (directory !== undefined || source === files) return undefined;
      return { cause: `${name} is not kept in a file`, fix: "name a directory with +outdir" };
    },
    async run({ store }, zone) {
      if (directory !== undefined) requireContents(zone.name, zone.contents);
      else if (zone.contents === undefined) return;
      const isForbidden = directory === undefined && !force && zone.config["zonefile-sync"] < 0;
      await store.flush(zone, { force, directory }).catch((error) => {
        throw isForbidden ? withReason("unsupported", error) : error;
      });
    },
  };
}

export const sign: ZoneAction = { objection: unlessSigned, run: ({ signing }, zone) => signing.resign(zone) };

export const validate: ZoneAction = {
  objection: ({ name, config, contents }) =>
    config["dnssec-validation"] || contents?.rrset(contents.origin, Type.DNSKEY)
      ? undefined
      : { cause: `${name} is not signed`, fix: "name a zone that has DNSKEY records" },
  run: ({ signing }, zone) =>
    signing.validate(zone, requireContents(zone.name, zone.contents)).catch((error) => {
      throw withReason("semantic-check", error);
    }),
};

export const loadKeys: ZoneAction = { objection: unlessSigned, run: ({ keys }, zone) => keys.load(zone) };

export const startKeysAfresh: ZoneAction = {
  objection: unlessSigned,
  run: ({ keys }, zone) => keys.startAfresh(zone).then(() => keys.load(zone)),
};

export function rollKey(kind: "ksk" | "zsk"): ZoneAction {
  return { objection: unlessSigned, run: ({ keys }, zone) => keys.rollover(zone, kind) };
}

/** `dsTtl` is that of the parent's DS set, which the old KSK must outlast. */
export function confirmKsk(dsTtl?: number): ZoneAction {
  return {
    run: ({ keys }, zone) =>
      keys.kskSubmitted(zone, dsTtl).catch((error) => {
        throw withReason("no-key-ready", error);
      }),
  };
}

export const freeze: ZoneAction = { run: (_, zone) => zone.freeze() };

export const thaw: ZoneAction = { run: (_, zone) => zone.thaw() };

export function freezeTransfers(frozen: boolean): ZoneAction {
  return { run: ({ transfers }, zone) => transfers.freezeOutgoing(zone, frozen) };
}

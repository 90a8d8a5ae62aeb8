import { PROOF_TYPES } from "../../../../engine/dnssec/rrsets.ts";
import type { Changeset } from "../../../../engine/image/diff.ts";
import { diffZones } from "../../../../engine/image/diff.ts";
import { pagesBelow, rootPage } from "../../../../engine/image/export.ts";
import type { Zone } from "../../../../engine/image/zone.ts";
import { Type } from "../../../../engine/protocol.ts";
import type { ResourceRecord } from "../../../../engine/record.ts";
import type { EdgeSettings } from "../../../../schema/edge/head.ts";
import { MAX_PAGE_BYTES } from "../../../../schema/edge/protocol.ts";
import type { Directory } from "../../../client/edge/directory.ts";
import { downloadKsks, downloadZone } from "../../../client/edge/download.ts";
import type { EdgeView } from "../../../client/edge/reader.ts";
import { EdgeReader } from "../../../client/edge/reader.ts";
import { decideForwarding } from "../forwarding.ts";
import type { Change } from "../publisher.ts";
import { changesOf, isSameSettings, OVERSIZED, Publisher } from "../publisher.ts";
import type { Reconciled } from "../reconcile.ts";
import { isSame } from "../reconcile.ts";
import type { Compiled } from "./compile.ts";
import { compileDesiredState } from "./compile.ts";
import type { Pipeline } from "./open.ts";
import type { RunOptions } from "./prepare.ts";
import { isSignedBy, prepareZones, publishOptions } from "./prepare.ts";

export interface Plan extends Pick<Compiled, "broken" | "left"> {
  readonly version: number;
  readonly zones: readonly ZonePlan[];
  readonly held: Reconciled["held"];
  /** Private zones, which the read token does not open. */
  readonly unseen: readonly string[];
  readonly settingsDiffer: boolean;
}

/** The records are those that a person decides on: no signatures, proofs of absence or generated digest. */
export interface ZonePlan extends Change, Changeset {
  readonly newSignatures: number;
}

/** What `publish` would do, by the same steps. Nothing is written. */
export async function planPublish(pipeline: Pipeline, client: EdgeView, given: RunOptions): Promise<Plan> {
  const publisher = new Publisher();
  const state = await publisher.read(client);
  const { head, directory } = state;
  const options = given.keys.length > 0 ? given : { ...given, keys: await lastKeys(client, directory, pipeline) };
  const compiled = await compileDesiredState(pipeline, options.keys.length > 0);
  const prepared = await prepareZones(compiled, client, directory, options);
  const zonesByName = new Map(prepared.zonesByName);
  const unseen = [...zonesByName.values()].flatMap((zone) =>
    zone.private && client instanceof EdgeReader ? zone.name : [],
  );
  for (const name of unseen) zonesByName.set(name, { name, withheld: true });
  for (const [name, wanted] of zonesByName) {
    const pages = wanted.zone ? [{ bytes: rootPage(wanted.zone) }, ...pagesBelow(wanted.zone, () => false)] : [];
    if (pages.some(({ bytes }) => bytes.length > MAX_PAGE_BYTES))
      zonesByName.set(name, { ...wanted, refusal: OVERSIZED });
  }
  const desired = { ...prepared, zonesByName };
  const { edits, held } = await publisher.decide(client, state, desired, publishOptions(compiled, options));
  const zones: ZonePlan[] = [];
  for (const change of changesOf(directory, edits)) {
    const { name, before, after } = change;
    // Another name in the list of publishers changes no answer.
    if (before && after && isSame({ ...after, publishers: before.publishers }, before)) continue;
    if (before?.contents?.root === after?.contents?.root) {
      zones.push({ ...change, removed: [], added: [], newSignatures: 0 });
      continue;
    }
    const local = after?.contents && zonesByName.get(name)?.zone;
    const published = before?.contents && (await downloadZone(client, before.contents, local));
    const makesDigest = (compiled.configs.get(name)?.["zonemd-generate"] ?? "none").startsWith("zonemd");
    const isShown = ({ type }: ResourceRecord) => !PROOF_TYPES.includes(type) && !(makesDigest && type === Type.ZONEMD);
    const { removed, added } = difference(published, local);
    const newSignatures = added.filter(({ type }) => type === Type.RRSIG).length;
    zones.push({ ...change, removed: removed.filter(isShown), added: added.filter(isShown), newSignatures });
  }
  const { change } = await decideForwarding(client, head, desired, { explicit: true, prune: options.prune });
  const settingsDiffer = change !== undefined || !isSameSettings(hostless(head.settings), hostless(desired.settings));
  return { version: head.version, zones, held, unseen, settingsDiffer, broken: compiled.broken, left: compiled.left };
}

/** A pull request has no private key, so it is planned as if with those that this publisher signed with last. */
async function lastKeys(
  client: EdgeView,
  directory: Directory,
  { publisher }: Pipeline,
): Promise<readonly Uint8Array[]> {
  const contents = directory.zones.values().find((entry) => isSignedBy(publisher, entry))?.contents;
  return (contents && (await downloadKsks(client, contents))?.dnskeys) ?? [];
}

function difference(before: Zone | undefined, after: Zone | undefined): Changeset {
  if (before && after) return diffZones(before, after);
  return { removed: [...(before?.records() ?? [])], added: [...(after?.records() ?? [])] };
}

/** Both default to the host's name, which in a pipeline is new on every run. */
function hostless(settings: EdgeSettings): EdgeSettings {
  return { ...settings, identity: "", nsid: "" };
}

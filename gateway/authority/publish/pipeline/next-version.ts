/** What a gateway's commit does to a zone, with the edge's version in the place of the journal. */

import { createHash } from "node:crypto";
import { earliestExpiration } from "../../../../engine/dnssec/expiry.ts";
import { signApexSet } from "../../../../engine/dnssec/signing/change.ts";
import { NodeSigner } from "../../../../engine/dnssec/signing/node-signer.ts";
import { signWhole } from "../../../../engine/dnssec/signing/whole.ts";
import { zonemdFault } from "../../../../engine/dnssec/zonemd.ts";
import { sameRecords } from "../../../../engine/image/diff.ts";
import { Zone } from "../../../../engine/image/zone.ts";
import { InputError } from "../../../../engine/problem.ts";
import { Type } from "../../../../engine/protocol.ts";
import { isLaterSerial } from "../../../../engine/serial.ts";
import type { ZoneConfig } from "../../../../schema/config/config.ts";
import type { Background } from "../../../platform/threads/background.ts";
import { moduleUrl } from "../../../platform/threads/module-url.ts";
import { hashPage } from "../../../zone/page-hash.ts";
import { nextSerial, withSerial } from "../../../zone/serial.ts";
import { prepareDigest, settleDigest } from "../../dnssec/signing/digests.ts";
import { inOneGo, threadsFor } from "../../dnssec/signing/pacing.ts";
import { refreshTiming, rulesFor } from "../../dnssec/signing/policy-rules.ts";
import { validationFault } from "../../dnssec/signing/validation.ts";
import type { job } from "../../dnssec/signing/whole-job.ts";
import type { PipelineKey } from "./signing-keys.ts";
import { keysetOf, zoneKeysOf } from "./signing-keys.ts";

export interface Circumstances {
  readonly config: ZoneConfig;
  readonly previous: Zone | undefined;
  /** A new serial has to be later than this. After a rollback it is not `previous`'s. */
  readonly lastSerial: number | undefined;
  readonly keys: readonly PipelineKey[];
  readonly now: number;
  readonly background: Background;
}

/** Whether the published zone differs from its source, if only in the serial. */
export function isCompleted(config: ZoneConfig): boolean {
  return config["dnssec-signing"] || config["zonemd-generate"] !== "none" || ignoresSerial(config);
}

export function ignoresSerial(config: ZoneConfig): boolean {
  return config["zonefile-load"] === "difference-no-serial";
}

/** Returns `previous` if nothing has changed and no signature is due. Throws an InputError for what must not go out. */
export async function nextVersion(source: Zone, given: Circumstances): Promise<Zone> {
  const { config, now } = given;
  const fault = config["zonemd-verify"] ? zonemdFault(source, createHash) : undefined;
  if (fault) throw new InputError({ cause: `the zone ${fault}`, fix: "get a whole copy, or turn zonemd-verify off" });
  const next = isCompleted(config) ? await complete(source, given) : source;
  const expiry = earliestExpiration(next, now);
  if (expiry !== undefined && expiry <= now) {
    throw new InputError({
      cause: `it has a signature that expired at ${new Date(expiry * 1000).toISOString()}`,
      fix: "sign it again, or turn dnssec-signing on",
    });
  }
  const hasBlanks = config["dnssec-signing"] && given.keys.some((key) => key instanceof Uint8Array);
  if (!config["dnssec-validation"] || hasBlanks) return next;
  const invalid = await validationFault(config, next, { ...given, valid: undefined });
  if (invalid) throw new InputError({ cause: `DNSSEC validation failed: ${invalid.cause}`, fix: invalid.fix });
  return next;
}

async function complete(source: Zone, given: Circumstances): Promise<Zone> {
  const { config, previous, lastSerial, now, background } = given;
  const keepsOwn = !previous || (!ignoresSerial(config) && isLaterSerial(source.serial, previous.serial));
  let next = prepareDigest(config, previous, keepsOwn ? source : withSerial(source, previous.serial));
  const signer = config["dnssec-signing"] ? await signerFor(next, given) : undefined;
  next = (await signer?.whole(next)) ?? next;
  if (previous && sameRecords(previous, next)) return previous;
  if (lastSerial !== undefined && !isLaterSerial(next.serial, lastSerial))
    next = withSerial(next, nextSerial(lastSerial, config["serial-policy"], now, config["serial-modulo"]));
  // RFC 8976 §3.4: the digest takes in the SOA's signature, and is then signed itself.
  next = await settleDigest(config, signer?.seal(next, Type.SOA) ?? next, background);
  return signer?.seal(next, Type.ZONEMD) ?? next;
}

async function signerFor(unsigned: Zone, { config, previous, keys, now, background }: Circumstances) {
  const policy = config["dnssec-policy"];
  const keyset = keysetOf(unsigned, previous, keys, policy);
  const zoneKeys = await zoneKeysOf(keys, keyset);
  const strict = rulesFor(unsigned, policy, keyset, now);
  const { keep } = strict;
  // Once one signature is due, those that nearly are go with it.
  const isDue = keep !== "always" && previous && (earliestExpiration(previous, now) ?? Infinity) <= keep;
  const rules = isDue ? { ...strict, keep: keep + refreshTiming(policy).preRefresh } : strict;
  const signerOf = (zone: Zone) => new NodeSigner(zone, previous, rules, zoneKeys);
  return {
    seal: (zone: Zone, type: number): Zone => signApexSet(signerOf(zone), type, hashPage),
    async whole(zone: Zone): Promise<Zone> {
      const threads = keyset.keys.length > 0 ? threadsFor(config, zone.layout.recordCount) : 1;
      if (threads === 1) return inOneGo(signWhole(signerOf(zone), hashPage)).zone;
      const trusted = keys.map(() => false);
      const shared = { zone: zone.share(), previous: previous?.share(), rules, keys: keyset.keys, trusted };
      const module = moduleUrl("../../dnssec/signing/whole-job", import.meta.url);
      return Zone.fromShared((await background.run<typeof job>(module, shared, threads)).zone);
    },
  };
}

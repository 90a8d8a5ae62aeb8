import type { Range } from "../../../../engine/dnssec/ranges.ts";
import { NodeSigner } from "../../../../engine/dnssec/signing/node-signer.ts";
import type { SigningRules } from "../../../../engine/dnssec/signing/rules.ts";
import { type SignedRange, signRange } from "../../../../engine/dnssec/signing/whole.ts";
import { type SharedZone, Zone } from "../../../../engine/image/zone.ts";
import type { SigningKey } from "../keys/keyset.ts";
import { type Dealer, dealt, inOneGo } from "./pacing.ts";
import { openKeys, withTrust } from "./zone-keys.ts";

/** A `NodeSigner` as a message to another thread. */
export interface SharedSigner {
  readonly zone: SharedZone;
  readonly previous: SharedZone | undefined;
  readonly rules: SigningRules;
  readonly keys: readonly SigningKey[];
  readonly trusted: readonly boolean[];
}

export async function signerFrom({ zone, previous, rules, keys, trusted }: SharedSigner): Promise<NodeSigner> {
  const opened = withTrust(await openKeys(keys), trusted);
  return new NodeSigner(Zone.fromShared(zone), previous && Zone.fromShared(previous), rules, opened);
}

/** One thread's part in signing a whole zone: the ranges that it was dealt, with their places. */
export async function job(
  shared: SharedSigner,
  chain: SharedZone,
  ranges: readonly Range[],
  dealer: Dealer,
): Promise<[number, SignedRange][]> {
  const signer = await signerFrom(shared);
  const chainZone = Zone.fromShared(chain);
  return Array.from(dealt(ranges, dealer), ([i, range]) => [i, inOneGo(signRange(signer, chainZone, range))]);
}

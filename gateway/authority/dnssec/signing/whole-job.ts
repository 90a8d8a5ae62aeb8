import { joinRanges, layOut, type SignedWhole } from "../../../../engine/dnssec/signing/whole.ts";
import type { SharedZone } from "../../../../engine/image/zone.ts";
import { moduleUrl } from "../../../platform/threads/module-url.ts";
import { hashPage } from "../../../zone/page-hash.ts";
import { inOneGo, newDealer, together } from "./pacing.ts";
import { type SharedSigner, job as signDealtRanges, signerFrom } from "./ranges-job.ts";

/** Signs a whole zone, for a background thread. */
export async function job(
  shared: SharedSigner,
  threads: number,
): Promise<Omit<SignedWhole, "zone"> & { zone: SharedZone }> {
  const signer = await signerFrom(shared);
  const { chain, ranges } = inOneGo(layOut(signer, hashPage));
  const module = moduleUrl("./ranges-job", import.meta.url);
  const parts = await together(threads, module, signDealtRanges, shared, chain.share(), ranges, newDealer());
  const inOrder = parts
    .flat()
    .sort(([a], [b]) => a - b)
    .map(([, range]) => range);
  const signed = joinRanges(signer.zone.origin, inOrder, hashPage);
  return { ...signed, zone: signed.zone.share() };
}

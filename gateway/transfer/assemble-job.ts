import { prepareToServe } from "../../engine/image/install.ts";
import { type SharedZone, Zone } from "../../engine/image/zone.ts";
import { type Assembly, assemble } from "../../engine/transfer/assemble.ts";
import { FrameReader } from "../../engine/wire/stream.ts";
import { hashPage } from "../zone/page-hash.ts";

/** `assemble` for a background thread. */
export function job(stream: Uint8Array, assembly: Assembly, base: SharedZone | undefined): SharedZone {
  const zone = assemble(new FrameReader().push(stream), assembly, base && Zone.fromShared(base), hashPage);
  // A changed version shares its index with the one being served, which only the commit may advance.
  return (base ? zone : prepareToServe(zone)).share();
}

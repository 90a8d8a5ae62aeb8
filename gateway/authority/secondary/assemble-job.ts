import { prepareToServe } from "../../../engine/image/install.ts";
import { type SharedZone, Zone } from "../../../engine/image/zone.ts";
import type { Problem } from "../../../engine/problem.ts";
import { type Assembly, assemble } from "../../../engine/transfer/assemble.ts";
import { FrameReader } from "../../../engine/wire/stream.ts";
import { hashPage } from "../../zone/page-hash.ts";

export interface Assembled {
  readonly zone: SharedZone;
  readonly warnings: Problem[];
}

/** `assemble` for a background thread. */
export function job(stream: Uint8Array, assembly: Assembly, base: SharedZone | undefined): Assembled {
  const warnings: Problem[] = [];
  const messages = new FrameReader().push(stream);
  const zone = assemble(messages, assembly, base && Zone.fromShared(base), hashPage, (warning) =>
    warnings.push(warning),
  );
  // A changed version shares its index with the one being served, which only the commit may advance.
  return { zone: (base ? zone : prepareToServe(zone)).share(), warnings };
}

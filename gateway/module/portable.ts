import { formatAddress } from "../../engine/address.ts";
import type { SynthrecordSpec } from "../../engine/modules/synthrecord.ts";
import { canonicalText } from "../../engine/name.ts";
import type { OptionsOf } from "./running.ts";

export function synthrecordSpec(options: OptionsOf<"mod-synthrecord">): SynthrecordSpec {
  const { prefix, origin, ttl, network, "reverse-short": short } = options;
  const networks = network.map(({ first, last }) => [formatAddress(first), formatAddress(last)]);
  return { name: "mod-synthrecord", prefix, ...(origin && { origin: canonicalText(origin) }), ttl, networks, short };
}

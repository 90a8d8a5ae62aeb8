import type { Refusal } from "../../../schema/edge/protocol.ts";
import type { Ancestry } from "../../../schema/edge/reading.ts";
import type { Listing } from "./state.ts";

const NAMED_ZONES = 3;

/**
 * Why a mirror that holds `held` must not follow a head that lists `offered`. A wrong URL or a lost database would
 * otherwise take every domain off the air on all mirrors at once.
 */
export function objectionToHead(
  held: readonly Listing[],
  offered: readonly Listing[],
  ancestry: Ancestry,
): Refusal | undefined {
  if (ancestry === "same") return undefined;
  const kept = new Set(offered.filter(({ root, withheld }) => root || withheld).map(({ name }) => name));
  const served = held.filter(({ root }) => root);
  const lost = served.filter(({ name }) => !kept.has(name)).map(({ name }) => name);
  // After a long absence the edge no longer knows our version. A zone in common then shows that it is ours.
  if (lost.length === 0 || (ancestry === "unknown" && lost.length < served.length)) return undefined;
  const more = lost.length > NAMED_ZONES ? ` and ${lost.length - NAMED_ZONES} more` : "";
  const edge = offered.length === 0 ? "is empty" : "seems to be another one, or to have a new database";
  return {
    cause: `the edge ${edge}, and following it would remove ${lost.slice(0, NAMED_ZONES).join(", ")}${more}`,
    fix: "check the URL and publish the zones there, or insist with `zone-reload -f` or `mirror --force`",
  };
}

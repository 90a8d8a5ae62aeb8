import type { Status } from "../../../schema/api.ts";
import type { Traffic } from "../../../schema/api-activity.ts";
import { sumTraffic } from "../../server/serve/traffic.ts";
import type { RunningGateway } from "../operations/running-gateway.ts";

const LISTED_NAMES = 20;

/** The chain's counts and the packet cache's together, since the start. */
export function resolvingFigures({
  config,
  dispatcher,
  resolvers,
}: RunningGateway): Pick<Status, "cache" | "blocked" | "blocklists"> {
  const { lookups, blocked } = resolvers.counts;
  const { packets } = sumTraffic(dispatcher.traffic);
  return {
    cache: { hits: lookups.hits + packets.answered, misses: lookups.misses },
    blocked: blocked + packets.blocked,
    blocklists: [...config.blocklist.keys()].map((id) => ({
      id,
      rules: resolvers.blocklists.loaded(id)?.ruleCount ?? 0,
    })),
  };
}

/** Each name once. */
export function lastBlocked({ resolvers }: RunningGateway): Traffic["blocked"] {
  const newestFirst = resolvers.counts.blockedNames.list().reverse();
  const byName = Map.groupBy(newestFirst, ({ name }) => name);
  return [...byName.values().take(LISTED_NAMES)].map(([latest]) => latest);
}

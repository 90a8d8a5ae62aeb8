import { Refusal } from "../../../platform/refusal.ts";
import { ownPin } from "../../../platform/tls/identity.ts";
import type { Counter } from "../../../server/module/service.ts";
import type { RunningGateway } from "../../operations/running-gateway.ts";
import { serverStatus } from "../../operations/status.ts";
import { type Fields, Flag, hasFlag, type Unit } from "../protocol.ts";
import { perRequest, perZone, type Verbs } from "./verb.ts";

export const serverVerbs: Verbs = {
  status: perRequest((gateway, request) =>
    request.type ? [{ ...request, kind: "data", data: statusDetail(gateway, request.type) }] : [],
  ),
  stop: (exchange) => exchange.afterReply(() => void exchange.gateway.stop()),
  async reload({ gateway }, [request]) {
    gateway.configTransactions.requireNone();
    if (hasFlag(request, Flag.FORCE)) gateway.modules.resetCounters();
    // Our own command waits for the zones. Knot's expects the reply once they have begun to load, unless it blocks.
    if (hasFlag(request, Flag.BLOCKING) || hasFlag(request, Flag.EXPLAIN)) return gateway.reload();
    const loading = Promise.withResolvers<void>();
    await Promise.race([gateway.reload(loading.resolve), loading.promise]);
  },
  stats: perRequest(({ statistics }, request) => counterUnits(statistics.counters(), request)),
  "zone-stats": perZone(({ statistics }, { name }, request) => counterUnits(statistics.counters(name), request, name)),
};

function statusDetail(gateway: RunningGateway, detail: string): string {
  const { version, workers } = serverStatus(gateway);
  const { running, pending } = gateway.background.load;
  switch (detail.toLowerCase()) {
    case "version":
      return `Version: ${version}`;
    case "workers":
      return (
        `UDP workers: ${workers.udp}, TCP workers: ${workers.tcp}, XDP workers: ${gateway.listeners.xdpThreads}, ` +
        `background workers: ${workers.background} (running: ${running}, pending: ${pending})`
      );
    case "cert-key":
      return ownPin(gateway.config);
    case "configure":
      return `Sheetbend ${version}, on Node.js ${process.versions.node} for ${process.platform} ${process.arch}`;
    default:
      throw new Refusal("invalid", {
        cause: "there is no such detail",
        fix: "ask for version, workers, configure or cert-key",
      });
  }
}

function counterUnits(counters: readonly Counter[], request: Fields, zone?: string): Unit[] {
  const wanted = (name: string, given: string | undefined): boolean => !given || name === given.toLowerCase();
  const matching = counters.filter(
    ({ section, item }) => wanted(section, request.section) && wanted(item, request.item),
  );
  if (matching.length === 0 && request.section) {
    const reason = zone !== undefined || request.section.startsWith("mod-") ? "not-found" : "invalid";
    throw new Refusal(reason, { cause: "there is no such counter", fix: "leave out the name to see them all" });
  }
  return matching
    .filter(({ id, value }) => id === undefined || value !== 0 || hasFlag(request, Flag.FORCE))
    .map(({ section, item, id, value }) => ({ kind: "data", zone, section, item, id, data: `${value}` }));
}

import { Type } from "../protocol.ts";
import type { QueryModule } from "./module.ts";

/** Answers A or AAAA at the apex with the asker's own address, if that is of the family asked for. */
export const whoami: QueryModule = {
  records(exchange, match) {
    const { query, client, zone } = exchange;
    if (match.key.depth !== 0 || (query.type !== Type.A && query.type !== Type.AAAA)) return undefined;
    exchange.personal = true;
    if (query.type !== (client.address.length === 4 ? Type.A : Type.AAAA)) return undefined;
    return { type: query.type, ttl: zone?.contents?.soaRecord.ttl ?? 0, rdatas: [client.address] };
  },
};

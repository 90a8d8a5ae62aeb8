import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { listen } from "../../client/scripted-servers.ts";
import type { NameServer } from "../../support/name-server.ts";
import type { Files } from "../../support/scratch.ts";
import { exchangeUdp } from "../../support/transports.ts";
import { startKnot } from "./knot.ts";

/** Knot, also behind DoH in plain HTTP/1.1, which is all that local workerd can call and no peer serves. */
export async function startDohUpstream(zones: Files): Promise<NameServer & { dohUrl: string }> {
  const knot = await startKnot({ zones });
  for (const zone of Object.keys(zones)) await knot.waitForZone(zone);
  const front = createServer(async (request, response) => {
    const reply = await exchangeUdp(knot, await buffer(request));
    if (reply) response.setHeader("content-type", "application/dns-message").end(reply);
    else response.destroy();
  });
  return Object.assign(knot, { dohUrl: `http://127.0.0.1:${await listen(front)}/dns-query` });
}

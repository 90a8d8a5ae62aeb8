import { readU16 } from "../../../engine/bytes.ts";
import { type DnsproxySpec, isPassedOn } from "../../../engine/modules/dnsproxy.ts";
import { FLAGS_AT, RCODE_MASK } from "../../../engine/wire/layout.ts";
import { decodeMessage } from "../../../engine/wire/message.ts";
import { routesTo } from "../../client/remote/route.ts";
import type { ModuleContext, OptionsOf, RunningModule } from "./running.ts";

/** Asks the remote's addresses in turn, over UDP if the client did. */
export function startDnsproxy(options: OptionsOf<"mod-dnsproxy">, context: ModuleContext): RunningModule {
  const { address: clients, fallback, "catch-nxdomain": catchNxdomain, timeout: timeoutMs } = options;
  const spec: DnsproxySpec = { name: "mod-dnsproxy", clients, fallback, catchNxdomain };
  let routes = routesTo(options.remote, context.config, options["tcp-fastopen"]);
  return {
    spec,
    refresh() {
      routes = routesTo(options.remote, context.config, options["tcp-fastopen"]);
    },
    async finish({ message, client, zone, reply }) {
      if (!isPassedOn(spec, client.address, zone !== undefined, readU16(reply, FLAGS_AT) & RCODE_MASK)) return;
      let failure: unknown = new Error("the remote has no address");
      for (const { server, source } of routes) {
        const transport = client.transport === "udp" && server.transport === "tcp" ? "udp" : server.transport;
        try {
          const route = { server: { ...server, transport }, source };
          const theirs = await context.remotes.exchange(options.remote, route, message, timeoutMs);
          // A malformed reply counts as none.
          decodeMessage(theirs);
          return theirs;
        } catch (error) {
          failure = error;
        }
      }
      throw failure;
    },
  };
}

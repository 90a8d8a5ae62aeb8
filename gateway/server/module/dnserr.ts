import { formatAddress } from "../../../engine/address.ts";
import { Query } from "../../../engine/answer/query.ts";
import { readReport } from "../../../engine/modules/dnserr.ts";
import { formatName } from "../../../engine/name.ts";
import { Type } from "../../../engine/protocol.ts";
import { typeName } from "../../../engine/records/types.ts";
import { reportChannelSpec } from "./portable.ts";
import type { ModuleContext, OptionsOf, RunningModule } from "./running.ts";

const query = new Query();

/** An agent logs each report once per `cache-lifetime`, and in that time no more than `cache-size` of them. */
export function startDnserr(options: OptionsOf<"mod-dnserr">, { clock, log, name: op }: ModuleContext): RunningModule {
  const spec = { ...reportChannelSpec(options), isAgent: options.agent };
  if (!options.agent) return { spec };
  /** When each was logged, the oldest first. */
  const logged = new Map<string, number>();
  return {
    spec,
    async finish({ message, client, zone }) {
      query.parse(message, message.length);
      const report = query.type === Type.TXT ? readReport(query.name.subarray(0, query.nameLength)) : undefined;
      if (report === undefined) return undefined;
      for (const [text, at] of logged) {
        if (clock.elapsed() - at < options["cache-lifetime"]) break;
        logged.delete(text);
      }
      const types = report.types.split("-").map((code) => typeName(Number(code)));
      const text = `${formatName(report.name)} ${types.join(" ")}, extended error ${report.extendedError}`;
      const subject = { zone: zone?.name, op };
      if (logged.has(text)) return undefined;
      if (logged.size >= options["cache-size"]) {
        log.throttled("warning", subject, "more reports come than are logged; raise cache-size");
      } else {
        logged.set(text, clock.elapsed());
        log.notice(subject, `${formatAddress(client.address)} reports ${text}`);
      }
      return undefined;
    },
  };
}

import { randomBytes } from "node:crypto";
import { COOKIE_COUNTERS, cookieSecrets, rollSecret, SECRET_BYTES } from "../../../engine/modules/cookies.ts";
import { STATS_GROUPS, statsCounters } from "../../../engine/modules/stats.ts";
import { decodeMessage, encodeMessage } from "../../../engine/wire/message.ts";
import type { ModuleUse } from "../../../schema/config/options/modules.ts";
import { repeat } from "../../platform/clock.ts";
import { synthrecordSpec } from "./portable.ts";
import { startRrl } from "./rrl.ts";
import type { ModuleContext, OptionsOf, RunningModule } from "./running.ts";

const items = (names: readonly string[]): { item: string }[] => names.map((item) => ({ item }));

/** Throws InputError when a file that the module needs is unusable. */
export async function startModule(use: ModuleUse, context: ModuleContext): Promise<RunningModule> {
  const { name, options } = use;
  switch (name) {
    case "mod-alias":
    case "mod-authsignal":
    case "mod-whoami":
      return { spec: { name } };
    case "mod-dnserr":
      return (await import("./dnserr.ts")).startDnserr(options, context);
    case "mod-cookies":
      return startCookies(options, context);
    case "mod-dnsproxy":
      return (await import("./dnsproxy.ts")).startDnsproxy(options, context);
    case "mod-dnstap":
      return (await import("./dnstap/start.ts")).startDnstap(options, context);
    case "mod-geoip":
      return (await import("./geoip/start.ts")).startGeoip(options, context);
    case "mod-onlinesign":
      return {
        spec: { name },
        finish: async ({ zone, reply }) => zone && context.signing?.signReply(zone, reply, options),
      };
    case "mod-rosedb":
      return (await import("./rosedb/start.ts")).startRosedb(options, context);
    case "mod-probe":
      return (await import("./probe.ts")).startProbe(options, context);
    case "mod-noudp": {
      const allowRate = options["udp-allow-rate"] || undefined;
      return { spec: { name, rate: allowRate ?? options["udp-truncate-rate"] ?? 1, allows: allowRate !== undefined } };
    }
    case "mod-queryacl":
      return { spec: { name, clients: options.address, interfaces: options.interface } };
    case "mod-rrl":
      return startRrl(options, context);
    case "mod-stats": {
      const spec = { name, groups: STATS_GROUPS.filter((group) => options[group]) };
      return { spec, counters: statsCounters(spec) };
    }
    case "mod-synthrecord":
      return { spec: synthrecordSpec(options) };
    case "plugin":
      return startPlugin(options, context);
  }
}

function startCookies(options: OptionsOf<"mod-cookies">, context: ModuleContext): RunningModule {
  const [current = randomBytes(SECRET_BYTES), former] = options.secret;
  const secrets = cookieSecrets(current, former);
  const roll = (): void => rollSecret(secrets, randomBytes(SECRET_BYTES));
  const rolling = options.secret.length > 0 ? undefined : repeat(context.clock, options["secret-lifetime"], roll);
  return {
    spec: { name: "mod-cookies", secrets, slip: options["badcookie-slip"] },
    counters: items(COOKIE_COUNTERS),
    stop: () => rolling?.cancel(),
  };
}

function startPlugin({ id }: OptionsOf<"plugin">, context: ModuleContext): RunningModule {
  return {
    spec: { name: "plugin" },
    async finish({ message, client, zone, reply }) {
      const changed = zone?.contents && (await context.plugins.answer(id, message, client, reply));
      // A plugin deals in records. The EDNS options, such as a cookie, stay the engine's.
      return changed && encodeMessage({ ...decodeMessage(changed), edns: decodeMessage(reply).edns });
    },
  };
}

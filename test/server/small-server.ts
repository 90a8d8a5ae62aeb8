// A server made of the four lowest groups. It says which groups it has loaded.
import { registerHooks } from "node:module";

const groups = new Set();
registerHooks({
  load(url, context, next) {
    groups.add(/\/gateway\/([^/]+)/.exec(url.slice(new URL("../..", import.meta.url).href.length - 1))?.[1] ?? "");
    return next(url, context);
  },
});
const { Remotes } = await import("../../gateway/client/remote/remotes.ts");
const { systemClock: clock } = await import("../../gateway/platform/clock.ts");
const { loadConfig } = await import("../../gateway/platform/config/load.ts");
const { Log } = await import("../../gateway/platform/log/log.ts");
const { Background } = await import("../../gateway/platform/threads/background.ts");
const { Router } = await import("../../gateway/server/access/router.ts");
const { Listeners } = await import("../../gateway/server/listen/listeners.ts");
const { Dispatcher } = await import("../../gateway/server/serve/dispatcher.ts");
const { Snapshots } = await import("../../gateway/server/serve/snapshots.ts");
const { TransferCounts } = await import("../../gateway/server/transfer/counts.ts");
const { TransferService } = await import("../../gateway/server/transfer/service.ts");
const { FileSource } = await import("../../gateway/zone/file-source.ts");
const { ZoneSet } = await import("../../gateway/zone/zone-set.ts");

const { config } = loadConfig(process.argv[2]);
const [log, background] = [new Log(clock), new Background(1)];
const zones = new ZoneSet(log);
const snapshots = new Snapshots(config, zones, clock);
const dispatcher = new Dispatcher(snapshots.current, log);
const parts = { config, clock, log, background, zones, snapshots, dispatcher, counts: new TransferCounts() };
const history = { changesSince: () => undefined };
new TransferService({ ...parts, router: new Router(parts), remotes: new Remotes(parts), history }).prepare();
const listeners = new Listeners(parts);
const source = new FileSource(log, background, clock);
await listeners.open();
await zones.declare(
  { id: "the config", rank: 0 },
  config.zone.values().map((zone) => ({ config: zone, source })),
);
await listeners.start();
console.log(`server started from${[...groups].sort().join(" ")}`);

// For tests of one part: it is built here over a zone set, with no gateway around it and no socket.

import { Remotes } from "../../gateway/client/remote/remotes.ts";
import { loadConfig } from "../../gateway/platform/config/load.ts";
import { given } from "../../gateway/platform/context.ts";
import { Log } from "../../gateway/platform/log/log.ts";
import { Background } from "../../gateway/platform/threads/background.ts";
import { Router } from "../../gateway/server/access/router.ts";
import { ModuleService } from "../../gateway/server/module/service.ts";
import { PluginService } from "../../gateway/server/plugin/service.ts";
import { Dispatcher } from "../../gateway/server/serve/dispatcher.ts";
import { Snapshots } from "../../gateway/server/serve/snapshots.ts";
import { TransferCounts } from "../../gateway/server/transfer/counts.ts";
import { TransferService } from "../../gateway/server/transfer/service.ts";
import { checkingStep } from "../../gateway/zone/checks.ts";
import { FileSource } from "../../gateway/zone/file-source.ts";
import { ZoneSet } from "../../gateway/zone/zone-set.ts";
import type { Config } from "../../schema/config/config.ts";
import { atEnd } from "./cleanup.ts";
import { FakeClock } from "./clock.ts";
import { decodeReply, encodeQuery } from "./dns-client.ts";
import { NameServer } from "./name-server.ts";
import { gateway as software } from "./sheetbend.ts";

/**
 * Loads the zones of a config, which is given as to `startInProcess` or by its `configPath`. `make` builds the parts
 * under test from the context, and they go through a service's steps in the order in which it names them.
 */
export async function buildParts({ clock = new FakeClock(), configPath = undefined, ...setup }, make = (_) => ({})) {
  const server = configPath ? undefined : await NameServer.prepare(software, setup);
  const path = configPath ?? server.configPath;
  const logged: string[] = [];
  const log = new Log(clock, ({ severity, text }) => logged.push(`${severity}: ${text}`));
  const background = new Background(1);
  const [zones, files] = [new ZoneSet(log), new FileSource(log, background, clock)];
  zones.steps.push(checkingStep(background));
  const context = { configPath: path, config: readConfig(path), clock, log, background, zones, files };
  const parts = make(context);
  const inEach = async (step, ...args) => {
    for (const part of Object.values(parts)) await part[step]?.(...args);
  };
  const declare = async () => {
    const declarations = context.config.zone.values().map((config) => ({ config, source: files }));
    await zones.declare({ id: "the config", rank: 0 }, declarations);
    await inEach("declare");
    await inEach("loaded");
  };
  let stopping: Promise<void>;
  const stopAll = async () => {
    for (const part of Object.values(parts).reverse()) await part.stop?.();
    await background.stop();
  };
  const stop = () => (stopping ??= stopAll());
  atEnd(stop);
  await inEach("open");
  await inEach("prepare");
  await declare();
  await inEach("start");
  async function reload(changes = undefined) {
    if (changes) server.write(changes);
    const previous = context.config;
    context.config = readConfig(path);
    for (const part of Object.values(parts)) {
      await part.reconfigure?.(part instanceof Snapshots ? context.config : previous);
    }
    await zones.redeclare(declare);
    await inEach("reloaded");
  }
  return { ...given(context, parts), server, logged, reload, stop };
}

function readConfig(path: string): Config {
  const { config, problems } = loadConfig(path);
  if (config === undefined) throw new Error(JSON.stringify(problems));
  return config;
}

/** The group `server/`, but for its listeners. */
export function answering(context, history = { changesSince: () => undefined }) {
  const snapshots = new Snapshots(context.config, context.zones, context.clock);
  const dispatcher = new Dispatcher(snapshots.current, context.log);
  const [remotes, plugins, counts] = [new Remotes(context), new PluginService(context), new TransferCounts()];
  const router = new Router(given(context, { dispatcher, counts }));
  const modules = new ModuleService(given(context, { snapshots, dispatcher, plugins, remotes }));
  const transfers = new TransferService(given(context, { remotes, router, counts, history }));
  return { snapshots, dispatcher, counts, router, plugins, modules, remotes, transfers };
}

/** A query from any address. Modules go by the test's clock, and silence shows at once. */
export function overUdp({ dispatcher }, question, options = {}, address = [192, 0, 2, 1]) {
  const client = { transport: "udp", address: Uint8Array.from(address), port: 1 };
  const reply = dispatcher.dispatch(encodeQuery(question, options), client);
  return reply && decodeReply(reply);
}

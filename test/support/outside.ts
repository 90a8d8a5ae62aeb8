// Stand-ins for what the host gives a gateway: its disk, its D-Bus and its resolver.

import { Resolver } from "node:dns/promises";
import { registerHooks } from "node:module";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { onTestFinished, vi } from "vitest";

function openJournal({ config }) {
  return new DatabaseSync(join(config.database["journal-db"], "sheetbend-journal.sqlite"), { timeout: 10_000 });
}

/** Runs SQL on the gateway's journal, as another program. */
export function alterJournal(gateway, sql: string) {
  const journal = openJournal(gateway);
  journal.exec(sql);
  journal.close();
}

/** Makes every write of a version fail with `message`. Gives the function that mends that. */
export function breakJournal(gateway, message: string) {
  alterJournal(gateway, `CREATE TRIGGER fault BEFORE INSERT ON heads BEGIN SELECT RAISE(ABORT, '${message}'); END`);
  return () => alterJournal(gateway, "DROP TRIGGER fault");
}

/** Makes commits wait, as a slow disk would. Gives the function that lets them go on. */
export function lockJournal(gateway) {
  const journal = openJournal(gateway);
  journal.exec("BEGIN IMMEDIATE");
  return () => journal.close();
}

/** Has the system's resolver give the IPv4 addresses of `lookUp`, and ask nobody. */
export function standInForResolver(lookUp: (host: string) => Promise<string[]>) {
  const spies = [
    vi.spyOn(Resolver.prototype, "resolve4").mockImplementation(lookUp),
    vi.spyOn(Resolver.prototype, "resolve6").mockResolvedValue([]),
  ];
  onTestFinished(() => {
    for (const spy of spies) spy.mockRestore();
  });
}

const BUS = `export class SystemBus {
  signal(member, _types, ...values) { process.emit("bus-signal", member, ...values); }
  close() {}
}`;

/** Gathers the signals of the gateways that start from now on with `server.dbus-event`, with no bus. */
export function hearBus() {
  const signals: unknown[][] = [];
  const hear = (...signal) => signals.push(signal);
  const hooks = registerHooks({
    resolve: (specifier, context, next) =>
      next(specifier === "./dbus.ts" ? `data:text/javascript,${encodeURIComponent(BUS)}` : specifier, context),
  });
  process.on("bus-signal", hear);
  onTestFinished(() => {
    hooks.deregister();
    process.off("bus-signal", hear);
  });
  return signals;
}

import assert from "node:assert/strict";
import { setTimeout as pause } from "node:timers/promises";
import { importZones } from "../../../gateway/cli/import/zones.ts";
import { type DatabaseServer, sqliteServer, sqlProvider } from "../../authority/provider/databases.ts";
import { startMariaDb, startPostgres } from "../../interop/peers/databases.ts";
import { knotc, startKnot } from "../../interop/peers/knot.ts";
import { pollProviders, startInProcess } from "../../support/gateway.ts";
import type { NameServer } from "../../support/name-server.ts";
import { scratchDirectory, writeFiles } from "../../support/scratch.ts";
import { alternate, type Comparison, formatCount, pick, type Settings, US } from "../comparison.ts";
import { checkReply, Workload } from "../workload.ts";

const EDITED = "zone0.test";
const QUERIES_PER_EDIT = 25;

interface Contender {
  server: NameServer;
  edit(address: string): unknown;
  /** Resolves once it has looked at all its zones, and serves what has changed. */
  look(): Promise<unknown>;
}

/** Our poll of each database, beside Knot's reload of the same zones from files. */
export async function measure(settings: Settings): Promise<Comparison[]> {
  const length = Math.ceil(10_000 * settings.scale);
  const workloads = Array.from({ length }, (_, index) => new Workload(10, `zone${index}.test`));
  const zones = Object.fromEntries(workloads.map((workload) => [workload.origin, workload.zoneText()]));
  const folder = scratchDirectory(zones);
  const server = await startKnot({ zones });
  await server.waitForZone(workloads[length - 1].origin);
  let edits = 1;
  const knot: Contender = {
    server,
    edit(address) {
      const text = zones[EDITED].replace("hostmaster 1", `hostmaster ${edits}`).replace("192.0.2.1", address);
      writeFiles(server.directory, { [`${EDITED}.zone`]: text });
    },
    look: () => knotc(server, "-b", "reload"),
  };
  const nextAddress = () => `192.0.${++edits >> 8}.${edits & 255}`;
  const editOnce = async ({ server, edit, look }: Contender) => {
    const address = nextAddress();
    await edit(address);
    const took = await timed(look);
    assert.deepEqual((await server.ask(`ns.${EDITED} A`)).answer, [`ns.${EDITED}. 3600 A ${address}`]);
    return took;
  };

  const comparisons: Comparison[] = [];
  for (const [name, start] of Object.entries({
    SQLite: sqliteServer,
    MariaDB: startMariaDb,
    PostgreSQL: startPostgres,
  })) {
    const ours = await startOurs(await start(), folder);
    const costs = await alternate({ [US]: ours, Knot: knot }, settings.rounds, async (contender: Contender) => {
      // The last edit is tidied up in the database, and then MariaDB's log must be seen twice in one place.
      await pause(2000);
      await contender.look();
      await contender.look();
      const idle = await timed(contender.look);
      // Knot tells an edit by the file's time, in whole seconds.
      await pause(1000);
      return { idle, edit: await editOnce(contender) };
    });
    const edit = () => ours.edit(nextAddress());
    const loads = { [US]: { poll: ours.look, edit }, "No polls": { poll: async () => {}, edit } };
    const waits = await alternate(loads, settings.rounds, (load) =>
      slowQuery(ours.server, workloads[0], load, settings),
    );
    await ours.stop();
    const title = `${formatCount(length)} zones in ${name}`;
    comparisons.push(
      { title: `${title}, an idle poll`, unit: "ms", rounds: pick(costs, "idle"), targets: {}, limit: 20 },
      { title: `${title}, the poll after one edit`, unit: "ms", rounds: pick(costs, "edit"), targets: {} },
      {
        title: `${title}, a TCP query during edits and a poll every 10 ms`,
        unit: "ms, 99th percentile",
        rounds: waits,
        targets: { "No polls": { atMost: 2 } },
      },
    );
  }
  return comparisons;
}

async function startOurs(databases: DatabaseServer, folder: string) {
  const database = await databases.create();
  await importZones(folder, { to: database.url });
  const { gateway, server } = await startInProcess({ config: sqlProvider(database) });
  const zone = `(SELECT zoneID FROM zones WHERE name = '${EDITED}.')`;
  return {
    server,
    edit: (address: string) =>
      database.query(`UPDATE records SET content = '${address}' WHERE name = 'ns' AND zoneID = ${zone}`),
    look: () => pollProviders(gateway),
    stop: () => gateway.stop().then(databases.stop),
  };
}

async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** TCP is answered by the thread that also commits, so it is where a delay would show. */
async function slowQuery(server: NameServer, workload: Workload, { poll, edit }, { seconds }: Settings) {
  const end = performance.now() + 1000 * seconds;
  const waits: number[] = [];
  const repeat = async (work: () => Promise<unknown>) => {
    while (performance.now() < end) await work();
  };
  const query = async () => {
    const question = workload.question(waits.length);
    waits.push(await timed(async () => checkReply(question, await server.ask(question.text, { tcp: true }))));
    // Between queries, because SQLite's client holds up this process.
    await (waits.length % QUERIES_PER_EDIT === 0 ? edit() : pause(2));
  };
  await Promise.all([repeat(() => poll().then(() => pause(10))), repeat(query)]);
  return waits.sort((a, b) => a - b)[Math.floor(0.99 * waits.length)];
}

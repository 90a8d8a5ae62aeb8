import { readFileSync } from "node:fs";
import { join } from "node:path";
import { sqlProvider, withTables } from "../authority/provider/databases.ts";
import { zoneText } from "../authority/update/updating.ts";
import { startMariaDb } from "../interop/peers/databases.ts";
import { ask } from "../support/dns-client.ts";
import { freePort } from "../support/ports.ts";
import { outputOf, Program } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { SHEETBEND, startSheetbend } from "../support/sheetbend.ts";
import type { SuiteResult } from "./run.ts";

const RECURSION_DESIRED = 256;

/** The examples in Eagle's manual: its INSERT statements as written, and its default config with all blocks off and on. */
export async function eagle(dataDirectory: string): Promise<SuiteResult> {
  const manual = readFileSync(join(dataDirectory, "../reference/eagle-dns-1.1.txt"), "utf8").replaceAll("\u00a0", " ");
  const result: SuiteResult = { passed: 0, failures: [] };
  const check = async (title: string, server: { port: number }, question: string, wanted: string) => {
    const { rcode, answer } = await ask(server, question, { flags: RECURSION_DESIRED });
    if ([rcode, ...answer].includes(wanted)) result.passed++;
    else result.failures.push(`${title}: ${question} gave ${rcode} ${answer}, not ${wanted}`);
  };

  const inserts = (table: string) => manual.match(new RegExp(`^INSERT INTO ${table} .*(?=;)`, "gm"));
  const database = await withTables(await startMariaDb(), ...inserts("zones"), ...inserts("records"));
  const rows = await database.query(
    "SELECT z.name AS zone, r.name, type, content, r.ttl FROM records r JOIN zones z USING (zoneID)",
  );
  const checkRows = async (title: string, server: { port: number }) => {
    for (const { zone, name, type, content, ttl } of rows as Record<string, string>[]) {
      const owner = name === "@" ? zone : `${name}.${zone}`;
      await check(title, server, `${owner} ${type}`, `${owner} ${ttl} ${type} ${content}`);
    }
  };
  await checkRows("the INSERT examples", await startSheetbend({ config: sqlProvider(database) }));

  const asWritten = manual.match(/<Config>.*<\/Config>/s)[0];
  const upstream = await startSheetbend({ zones: { "far.test": zoneText() } });
  const { username, password, host, pathname } = new URL(database.url);
  const switchedOn = asWritten
    .replace(/<!--\s*(<.*?>)\s*-->/gs, "$1")
    .replace(/(name="server">)[^<]*/g, `$1127.0.0.1</Property><Property name="port">${upstream.port}`)
    .replace(/(name="url">)[^<]*/g, `$1jdbc:mysql://${host}${pathname}`)
    .replace(/(name="username">)[^<]*/g, `$1${username}`)
    .replace(/(name="password">)[^<]*/g, `$1${decodeURIComponent(password)}`);
  for (const [title, xml] of Object.entries({ "the default config": asWritten, "with its blocks on": switchedOn })) {
    const server = await importAndServe(xml);
    await check(title, server, "ns.near.test A", "ns.near.test. 300 A 192.0.2.53");
    await check(title, server, "nowhere.test A", "NXDOMAIN");
    if (xml === asWritten) continue;
    await check(title, server, "ns.far.test A", "ns.far.test. 300 A 192.0.2.53");
    await checkRows(title, server);
  }
  return result;
}

async function importAndServe(xml: string): Promise<{ port: number }> {
  const port = await freePort();
  const onLoopback = xml.replace(/<Port>\d+/, `<Address>127.0.0.1</Address><Port>${port}`);
  const cwd = scratchDirectory({ "conf/config.xml": onLoopback, "zones/near.test": zoneText(), "logs/.keep": "" });
  await outputOf([...SHEETBEND, "import", "eagle", "conf/config.xml", "-o", "sheetbend.conf"], { cwd });
  await new Program([...SHEETBEND, "serve", "-c", "sheetbend.conf"], { cwd }).spawn().waitForLog("server started");
  return { port };
}

import "../../support/portable-udp.ts";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { Journal } from "../../../gateway/authority/store/journal.ts";
import { Background } from "../../../gateway/platform/threads/background.ts";
import { startInProcess } from "../../support/gateway.ts";
import { servedLines, servedSerial } from "../../support/operator.ts";
import { ixfrFrom, send } from "../secondary/peers.ts";
import { configWith, update, zoneText } from "../update/updating.ts";

/** A gateway for one test, with example.org under these zone options. */
export async function serveZone(options = {}, { text = zoneText(), sections = "", ...rest } = {}) {
  const zones = text === null ? {} : { "example.org": text };
  const { server, start, ...started } = await startInProcess({ config: configWith(options, sections), zones, ...rest });
  const served = {
    ...started,
    server,
    file: join(server.directory, "example.org.zone"),
    journal: join(server.directory, "journal/sheetbend-journal.sqlite"),
    serial: () => servedSerial(served.gateway),
    lines: () => servedLines(served.gateway),
    fileText: () => readFileSync(served.file, "utf8"),
    logged: () => served.log.join("\n"),
    update: (...lines) => update(server, ...lines),
    /** The RDATA, as a client gets it. */
    ask: async (question) => {
      const { answer } = await server.ask(question.replace(" ", ".example.org "), { tcp: true });
      return answer.map((record) => record.split(" ").slice(3).join(" "));
    },
    edit: (next) => server.write({ zones: { "example.org": next } }),
    async restart(whileStopped = () => {}) {
      await served.gateway.stop();
      await whileStopped();
      served.gateway = await start();
    },
  };
  onTestFinished(() => served.gateway.stop());
  return served;
}

/** The changes that an IXFR from `serial` brings. Undefined if the whole zone comes instead. */
export async function changesSince({ server }, serial) {
  const { verdict, records } = await send(server, ixfrFrom(serial));
  if (verdict !== "NOERROR") throw new Error(`the IXFR got ${verdict}`);
  const runs = [];
  for (const record of records.slice(1, -1)) {
    if (record.includes(" IN SOA ")) runs.push([]);
    if (runs.length === 0) return undefined;
    runs.at(-1).push(record);
  }
  return Array.from({ length: runs.length / 2 }, (_, i) => ({ removed: runs[2 * i], added: runs[2 * i + 1] }));
}

/** Opens the gateway's journal as a second reader. */
export async function inJournal<Result>({ config }, read: (journal: Journal) => Result): Promise<Result> {
  const journal = new Journal(config.database["journal-db"], new Background(1));
  try {
    return read(journal);
  } finally {
    await journal.close();
  }
}

export const historyOf = (gateway) =>
  inJournal(gateway, (journal) => {
    const kept = journal.versions("example.org.", 10_000);
    return {
      changes: kept.length,
      firstSerial: kept.at(-1)?.fromSerial,
      bytes: journal.head("example.org.")?.bytes ?? 0,
    };
  });

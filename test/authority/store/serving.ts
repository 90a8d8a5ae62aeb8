import "../../support/portable-udp.ts";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { startInProcess } from "../../support/gateway.ts";
import { linesOf } from "../../support/zones.ts";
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
    zone: () => served.gateway.zones.get("example.org."),
    serial: () => served.zone().contents?.serial,
    lines: () => linesOf(served.zone().contents),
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

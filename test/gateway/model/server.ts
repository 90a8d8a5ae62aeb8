import { mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { askGateway } from "../../../gateway/admin/control/client.ts";
import { requestsFor } from "../../../gateway/cli/control/requests.ts";
import { REMOTE_VERBS } from "../../../gateway/cli/control/verbs.ts";
import { Gateway } from "../../../gateway/gateway.ts";
import { decodeReply, encodeQuery } from "../../support/dns-client.ts";
import { knotConfig } from "../../support/knot-config.ts";
import { scratchDirectory, writeFiles } from "../../support/scratch.ts";
import { TcpConnection } from "../../support/transports.ts";

const PARENT = scratchDirectory();

/** A gateway in this process, which is seen only as an operator or a client sees it. */
export class Server {
  readonly directory = mkdtempSync(join(PARENT, "server-"));
  /** Where each timer that has neither rung nor been cancelled was set. */
  readonly timers = new Set<Error>();
  readonly port: number;
  readonly #options;
  #gateway;

  constructor(name, port, clock, log) {
    this.port = port;
    this.#options = {
      configPath: join(this.directory, "knot.conf"),
      clock: { ...clock, at: this.#counted(clock.at), after: this.#counted(clock.after) },
      logSink: ({ severity, text }) => log.push(`${name} ${severity}: ${text}`),
    };
  }

  write(config, files = {}) {
    writeFiles(this.directory, { "knot.conf": knotConfig({ config }, this), ...files });
  }

  async start() {
    this.#gateway = await Gateway.start(this.#options);
  }

  reload = () => this.#gateway.reload();
  stop = () => this.#gateway?.stop();
  remove = () => rmSync(this.directory, { recursive: true, force: true, maxRetries: 3 });

  /** As `knotc -b -f LINE`. Throws the server's refusal. */
  async control(line) {
    const [command, ...args] = line.split(" ");
    const requests = requestsFor(command, REMOTE_VERBS[command].form, args);
    const blocking = requests.map((fields) => ({ ...fields, command, flags: "BFW" }));
    const units = await Array.fromAsync(askGateway({ socket: join(this.directory, "knot.sock") }, blocking));
    const refused = units.flat().find(({ error }) => error !== undefined);
    if (refused) throw new Error(`${line}: ${refused.error}`);
  }

  /** The zone's serial and sorted records, by AXFR. Undefined if the transfer is refused or cut short. */
  async version(zone) {
    const connection = await TcpConnection.open(this).catch(() => undefined);
    if (!connection) return undefined;
    try {
      connection.send(encodeQuery(`${zone} AXFR`));
      const records = [];
      for (;;) {
        const message = await connection.receive();
        const reply = message && decodeReply(message);
        if (reply?.rcode !== "NOERROR") return undefined;
        records.push(...reply.answer);
        const last = reply.packet.answers.at(-1);
        if (records.length > 1 && last.type === "SOA")
          return { serial: last.data.serial, records: records.slice(1).sort() };
      }
    } finally {
      connection.close();
    }
  }

  #counted(set) {
    return (time, ring) => {
      const origin = new Error("a timer was set");
      this.timers.add(origin);
      const timer = set(time, () => {
        this.timers.delete(origin);
        ring();
      });
      return { cancel: () => this.timers.delete(origin) && timer.cancel() };
    };
  }
}

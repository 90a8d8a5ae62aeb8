import type { Socket } from "node:net";
import { setImmediate } from "node:timers/promises";
import { messageOf, unlessThrown } from "../../../engine/problem.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { RunningGateway } from "../operations/running-gateway.ts";
import { findZone } from "../operations/status.ts";
import { encodeUnit, type Fields, Flag, hasFlag, type Unit, UnitDecoder } from "./protocol.ts";
import { VERBS } from "./verbs/all.ts";
import { type Exchange, Hangup } from "./verbs/verb.ts";
import { knotWording } from "./wording.ts";

const MAX_REQUEST_BYTES = 16 * 1024 * 1024;
const MAX_REQUEST_UNITS = 100_000;
const WRITE_BYTES = 64 * 1024;
const MAX_ERROR_LENGTH = 4000;

/** One connection to the control socket: requests are answered one after another. */
export class Session implements Exchange {
  readonly gateway: RunningGateway;
  readonly #socket: Socket;
  #unsent: Uint8Array[] = [];
  #unsentBytes = 0;
  #afterReply: (() => void) | undefined;

  constructor(gateway: RunningGateway, socket: Socket) {
    this.gateway = gateway;
    this.#socket = socket;
  }

  /** Never rejects. */
  async run(): Promise<void> {
    try {
      for await (const requests of this.#blocks()) await this.#answer(requests);
    } catch (error) {
      if (error instanceof Refusal) await this.#turnAway(error).catch(() => {});
    } finally {
      this.#socket.destroy();
    }
  }

  async send(units: Iterable<Unit>): Promise<void> {
    for (const unit of units) {
      const bytes = encodeUnit(unit);
      this.#unsent.push(bytes);
      this.#unsentBytes += bytes.length;
      if (this.#unsentBytes < WRITE_BYTES) continue;
      await this.#flush();
      // A quick reader of a large zone must not keep TCP clients waiting.
      await setImmediate();
    }
  }

  async refuse(request: Fields, error: unknown): Promise<void> {
    if (error instanceof Hangup) throw error;
    // A refused value may be a secret that was meant for another option.
    const mayQuoteSecret = request.command?.startsWith("conf-") && request.data !== undefined;
    this.#log("error", request, `failed: ${mayQuoteSecret ? knotWording(error) : messageOf(error)}`);
    const text = hasFlag(request, Flag.EXPLAIN) ? messageOf(error) : knotWording(error);
    await this.send([{ ...request, kind: "data", error: text.slice(0, MAX_ERROR_LENGTH) }]);
  }

  afterReply(work: () => void): void {
    this.#afterReply = work;
  }

  async *#blocks(): AsyncGenerator<Fields[]> {
    const decoder = new UnitDecoder();
    const chunks: AsyncIterator<Buffer> = this.#socket.iterator({ destroyOnReturn: false });
    let requests: Fields[] = [];
    let bytes = 0;
    for (;;) {
      const { done, value: chunk } = await this.#inTime(chunks.next());
      if (done) return;
      bytes += chunk.length;
      for (const unit of decoder.push(chunk)) {
        if (unit.kind === "data" || unit.kind === "extra") {
          requests.push({ ...unit, command: unit.command ?? requests.at(-1)?.command });
          continue;
        }
        if (requests.length > 0) yield requests;
        if (unit.kind === "end") return;
        requests = [];
        bytes = 0;
      }
      if (bytes > MAX_REQUEST_BYTES || requests.length > MAX_REQUEST_UNITS) {
        const cause = `the request is over 16 MiB or ${MAX_REQUEST_UNITS} units`;
        throw new Refusal("limit", { cause, fix: "send it in parts" });
      }
    }
  }

  async #answer(block: readonly Fields[]): Promise<void> {
    for (const requests of runsOfOneCommand(block)) {
      const [first] = requests;
      try {
        const verb = VERBS.get(first.command ?? "");
        if (!verb) throw new Refusal("invalid", { cause: "there is no such command", fix: "see sheetbend --help" });
        this.#log("info", requests.length === 1 ? first : { command: first.command }, "received");
        await verb(this, requests);
      } catch (error) {
        await this.refuse({ ...first, zone: undefined }, error);
      }
    }
    try {
      await this.#endReply();
    } finally {
      this.#afterReply?.();
      this.#afterReply = undefined;
    }
  }

  async #turnAway(error: Refusal): Promise<void> {
    await this.refuse({}, error);
    await this.#endReply();
  }

  async #endReply(): Promise<void> {
    await this.send([{ kind: "block" }]);
    await this.#flush();
  }

  async #flush(): Promise<void> {
    const bytes = Buffer.concat(this.#unsent);
    this.#unsent = [];
    this.#unsentBytes = 0;
    const failure = await this.#inTime(new Promise((resolve) => this.#socket.write(bytes, resolve)));
    if (failure || this.#socket.destroyed) throw new Hangup();
  }

  /** Only waits for the client are timed: a blocking command takes as long as it takes. */
  async #inTime<Result>(wait: Promise<Result>): Promise<Result> {
    const { clock, config } = this.gateway;
    const { timeout } = config.control;
    const timer = timeout > 0 ? clock.after(timeout, () => this.#socket.destroy()) : undefined;
    return wait.finally(() => timer?.cancel());
  }

  /** Of the client's text, only a known command and a known zone are written. */
  #log(severity: "info" | "error", { command = "", zone }: Fields, message: string): void {
    const known = zone === undefined ? undefined : unlessThrown(() => findZone(this.gateway, zone).name);
    const subject = { category: "control", op: "control", zone: known } as const;
    this.gateway.log.write(severity, subject, `${VERBS.has(command) ? command : "request"} ${message}`);
  }
}

function runsOfOneCommand(requests: readonly Fields[]): Fields[][] {
  const runs: Fields[][] = [];
  for (const request of requests) {
    const run = runs.at(-1);
    if (run && run[0].command === request.command) run.push(request);
    else runs.push([request]);
  }
  return runs;
}

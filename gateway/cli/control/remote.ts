import { pipeline } from "node:stream/promises";
import { styleText } from "node:util";
import { InputError } from "../../../engine/problem.ts";
import { askGateway, type ControlTarget, callGateway } from "../../admin/control/client.ts";
import { Flag, type Unit } from "../../admin/control/protocol.ts";
import { KNOT_NAME } from "../../platform/knot-name.ts";
import { printFailure } from "../failure.ts";
import { jsonOutcome } from "./outcome.ts";
import { errorText, type Result, resultText, resultValues, type TextStyle } from "./output.ts";
import { requestsFor } from "./requests.ts";
import { REMOTE_VERBS } from "./verbs.ts";

interface RemoteOptions extends ControlTarget {
  readonly blocking?: boolean;
  readonly force?: boolean;
  readonly extended?: boolean;
  readonly mono?: boolean;
  readonly color?: boolean;
  readonly json?: boolean;
}

interface Call {
  readonly verb: string;
  readonly args: readonly string[];
  readonly options: RemoteOptions;
  /** Those that the server has sent so far. */
  readonly errors: string[];
}

/** Prints the reply, and returns whether it had no error. */
export async function runRemote(verb: string, args: readonly string[], options: RemoteOptions): Promise<boolean> {
  const errors: string[] = [];
  const call = { verb, args, options, errors };
  const output = options.json ? jsonOutcome(values(call), errors) : lines(call);
  await pipeline(output, process.stdout, { end: false });
  if (!options.json) for (const error of errors) printFailure(error);
  return errors.length === 0;
}

async function* lines(call: Call): AsyncGenerator<string> {
  const { verb, args, options, errors } = call;
  const { extended, mono, color } = options;
  const paint: TextStyle["paint"] = (format, text) =>
    mono ? text : styleText(format, text, { validateStream: !color });
  for await (const batch of results(call)) {
    yield batch.map((result) => `${resultText(verb, result, { extended, paint })}\n`).join("");
  }
  const done = verb === "status" && args.length === 0 ? "Running" : REMOTE_VERBS[verb].done;
  if (done && errors.length === 0) yield `${done}\n`;
}

async function* values(call: Call): AsyncGenerator<unknown[]> {
  const { verb, options } = call;
  if (verb === "status") return yield [await callGateway(options, "status")];
  for await (const batch of results(call)) yield batch.flatMap((result) => resultValues(verb, result));
}

/** In batches, so that a large zone is printed as it comes. */
async function* results({ verb, args, options, errors }: Call): AsyncGenerator<Result[]> {
  const { force, blocking, json, timeout = blocking ? 0 : undefined } = options;
  if (verb === "zone-purge" && !force) {
    throw new InputError({ cause: "zone-purge deletes data for good", fix: "add -f to confirm it" });
  }
  const flags = [
    !KNOT_NAME && Flag.EXPLAIN,
    force && Flag.FORCE,
    blocking && Flag.BLOCKING,
    json && Flag.JSON,
    verb === "conf-list" && Flag.SCHEMA,
  ]
    .filter(Boolean)
    .join("");
  const requests = requestsFor(verb, REMOTE_VERBS[verb].form, args).map((fields) => ({
    ...fields,
    command: verb,
    flags,
  }));
  let pending: [Unit, ...Unit[]][] = [];
  for await (const units of askGateway({ ...options, timeout }, requests)) {
    for (const unit of units) {
      if (unit.error !== undefined) errors.push(errorText(unit));
      else if (unit.kind === "extra" && pending.length > 0) pending[pending.length - 1].push(unit);
      else pending.push([unit]);
    }
    // The last one may have more to come.
    yield pending.slice(0, -1);
    pending = pending.slice(-1);
  }
  yield pending;
}

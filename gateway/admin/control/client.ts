import { once } from "node:events";
import { connect } from "node:net";
import { InputError, messageOf } from "../../../engine/problem.ts";
import { defaultConfigPath } from "../../platform/config/default-path.ts";
import { errorCode } from "../../platform/system-error.ts";
import { CALL_COMMAND, encodeUnit, type Fields, Flag, type Unit, UnitDecoder } from "./protocol.ts";
import { checkSocketPath } from "./socket.ts";

const DEFAULT_SOCKET = "/run/knot/knot.sock";
const DEFAULT_TIMEOUT_SECONDS = 60;

/** How the server is found: by its socket, or else by the config that names the socket. */
export interface ControlTarget {
  readonly socket?: string;
  readonly config?: string;
  readonly confdb?: string;
  /** Seconds of silence to put up with. 0 is no limit. */
  readonly timeout?: number;
}

/** Nothing listens on the socket. */
export class NoServer extends InputError {}

export async function socketPathOf({ socket, config, confdb }: ControlTarget): Promise<string> {
  if (socket !== undefined) return socket;
  const path = confdb ?? config ?? defaultConfigPath();
  if (path === undefined) return DEFAULT_SOCKET;
  const { controlSocketIn } = await import("../../platform/config/load.ts");
  const { requireConfigDatabase } = await import("../../platform/config/database.ts");
  return controlSocketIn(confdb === undefined ? path : requireConfigDatabase(path));
}

/** Sends the requests as one block, and gives the units of the reply as they arrive, a batch at a time. */
export async function* askGateway(target: ControlTarget, requests: readonly Fields[]): AsyncGenerator<Unit[]> {
  const { timeout = DEFAULT_TIMEOUT_SECONDS } = target;
  const units: Unit[] = [
    ...requests.map((fields): Unit => ({ ...fields, kind: "data" })),
    { kind: "block" },
    { kind: "end" },
  ];
  const bytes = Buffer.concat(units.map(encodeUnit));
  const path = await socketPathOf(target);
  checkSocketPath(path);
  const socket = connect({ path });
  socket.setTimeout(1000 * timeout, () => {
    const cause = `the server at ${path} said nothing for ${timeout} s`;
    socket.destroy(new InputError({ cause, fix: "see its log, or wait longer with --timeout" }));
  });
  try {
    await once(socket, "connect");
    socket.write(bytes);
    const decoder = new UnitDecoder();
    for await (const chunk of socket) {
      const batch = [...decoder.push(chunk)];
      const end = batch.findIndex(({ kind }) => kind === "block");
      yield end < 0 ? batch : batch.slice(0, end);
      if (end >= 0) return;
    }
    throw new Error("the connection was closed");
  } catch (error) {
    throw connectionProblem(path, error);
  } finally {
    socket.destroy();
  }
}

/** Runs one of the calls in verbs/calls.ts inside the gateway. Throws an InputError, which may be a NoServer. */
export async function callGateway<Result>(target: ControlTarget, name: string, argument?: unknown): Promise<Result> {
  const request = { command: CALL_COMMAND, flags: Flag.EXPLAIN, item: name, data: JSON.stringify(argument) };
  const units: Unit[] = [];
  for await (const batch of askGateway(target, [request])) units.push(...batch);
  const error = units.find((unit) => unit.error !== undefined)?.error;
  if (error === undefined) return JSON.parse(units.map(({ data }) => data).join(""));
  const [, cause = error, fix = "see the server's log"] = /^(.*); (.*)$/s.exec(error) ?? [];
  throw new InputError({ cause, fix });
}

function connectionProblem(path: string, error: unknown): InputError {
  if (error instanceof InputError) return error;
  switch (errorCode(error)) {
    case "ENOENT":
    case "ECONNREFUSED":
      return new NoServer({ cause: `no server listens on ${path}`, fix: "start it, or name its config with -c" });
    case "EACCES":
      return new InputError({ cause: `permission to use ${path} is denied`, fix: "run as the server's user or group" });
    default:
      return new InputError({
        cause: `no whole reply came from ${path}: ${messageOf(error)}`,
        fix: "see the server's log",
      });
  }
}

import { once } from "node:events";
import { chmodSync, lstatSync, rmSync, statSync } from "node:fs";
import { connect, createServer, type Server, type Socket } from "node:net";
import { dirname } from "node:path";
import { isMainThread } from "node:worker_threads";
import { InputError } from "../../../engine/problem.ts";
import { errorCode, systemProblem } from "../../platform/system-error.ts";

const MAX_CONNECTIONS = 64;
const MAX_PATH_BYTES = process.platform === "linux" ? 107 : 103;
/** Connecting takes the right to write. As in Knot, the server's user and group have it. */
const SOCKET_MODE = 0o220;

export function checkSocketPath(path: string): void {
  if (Buffer.byteLength(path) <= MAX_PATH_BYTES) return;
  throw new InputError({
    cause: `${path} is longer than the ${MAX_PATH_BYTES} bytes that a socket's path may have`,
    fix: "set control.listen to a shorter path",
  });
}

/** Takes over a socket that a dead server left behind, and nothing else. Throws an InputError. */
export async function bindControlSocket(
  path: string,
  backlog: number,
  accept: (socket: Socket) => void,
): Promise<Server> {
  checkSocketPath(path);
  const server = createServer({ allowHalfOpen: true }, accept);
  server.maxConnections = MAX_CONNECTIONS;
  try {
    // Binding would report a missing directory as a denied permission.
    statSync(dirname(path));
    await clearPath(path);
    privately(() => server.listen({ path, backlog: Math.max(backlog, 1) }));
    await once(server, "listening");
    chmodSync(path, SOCKET_MODE);
    return server;
  } catch (error) {
    server.close();
    if (error instanceof InputError) throw error;
    const { cause } = systemProblem(`cannot bind ${path}`, error);
    throw new InputError({ cause, fix: "set server.rundir to a directory of this user's" });
  }
}

async function clearPath(path: string): Promise<void> {
  const present = lstatSync(path, { throwIfNoEntry: false });
  if (present === undefined) return;
  const fix = "set control.listen to another path";
  if (!present.isSocket()) throw new InputError({ cause: `${path} is there already, and is not a socket`, fix });
  const probe = connect(path);
  const failure = await once(probe, "connect").then(() => undefined, errorCode);
  probe.destroy();
  if (failure === "ECONNREFUSED" || failure === "ENOENT") return rmSync(path, { force: true });
  throw new InputError({ cause: `${path} belongs to another server`, fix });
}

/** Under a lax umask, anyone could connect between the bind and the chmod. */
function privately(create: () => void): void {
  const umask = isMainThread ? process.umask(0o077) : undefined;
  try {
    create();
  } finally {
    if (umask !== undefined) process.umask(umask);
  }
}

// The server could not read keys that root had made, and root's own files are closed to the server's user.

import { existsSync, statSync } from "node:fs";
import { dirname } from "node:path";
import type { Config } from "../../../schema/config/config.ts";
import { findAccount } from "../../platform/user.ts";

/** As root, goes on as `server.user` or, where a service manager sets the user, as the key directory's owner. */
export function actAsServer({ server, database }: Config): void {
  if (process.geteuid?.() !== 0) return;
  if (server.user) {
    const { name, uid, gid } = findAccount(server.user);
    process.initgroups?.(name, gid);
    return actAs(uid, gid);
  }
  let directory = database["kasp-db"];
  while (!existsSync(directory)) directory = dirname(directory);
  const { uid, gid } = statSync(directory);
  if (uid !== 0) actAs(uid, gid);
}

/** For reading a file that is named on the command line. */
export function asCaller<Result>(work: () => Result): Result {
  const acting = process.geteuid?.() ?? 0;
  if (process.getuid?.() !== 0 || acting === 0) return work();
  process.seteuid?.(0);
  try {
    return work();
  } finally {
    process.seteuid?.(acting);
  }
}

function actAs(uid: number, gid: number): void {
  process.setegid?.(gid);
  process.seteuid?.(uid);
}

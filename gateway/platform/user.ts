import { execFileSync } from "node:child_process";
import { InputError, orRefuse } from "../../engine/problem.ts";

export interface Account {
  readonly name: string;
  readonly uid: number;
  readonly gid: number;
}

/** The fields of one entry of a system database. Node reads only its own user's. */
function lookUp(database: "passwd" | "group", name: string): string[] {
  const kind = database === "passwd" ? "user" : "group";
  const cause = `server.user names the ${kind} "${name}", which was not found`;
  const read = (): string => execFileSync("getent", [database, "--", name], { encoding: "utf8" });
  return orRefuse(read, { cause, fix: "create it, or remove the option" }).split(":");
}

/** Reads `user` or `user:group`. */
export function findAccount(text: string): Account {
  const [user, group] = text.split(":");
  const [name, , uid, ownGid] = lookUp("passwd", user);
  return { name, uid: Number(uid), gid: Number(group ? lookUp("group", group)[2] : ownGid) };
}

/** For good, and for every thread. */
export function becomeAccount({ name, uid, gid }: Account): void {
  if (process.getuid?.() === uid && process.getgid?.() === gid) return;
  if (process.getuid?.() !== 0) {
    throw new InputError({
      cause: `only root can become the user ${name}`,
      fix: `start as root or as ${name}, or remove server.user`,
    });
  }
  process.initgroups?.(name, gid);
  process.setgid?.(gid);
  process.setuid?.(uid);
}

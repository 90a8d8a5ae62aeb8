import { globSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import mysql from "mysql2/promise";
import pg from "pg";
import type { DatabaseServer } from "../../provider/databases.ts";
import { atEnd } from "../../support/cleanup.ts";
import { freePort } from "../../support/ports.ts";
import { outputOf, Program } from "../../support/program.ts";
import { scratchDirectory } from "../../support/scratch.ts";

/** With characters that a URL and SQL both have to escape. */
export const PASSWORD = "p@ss/w%rd'#1";

function restartable(program: Program, ready: string, signal: NodeJS.Signals) {
  const stop = async () => void (await program.stop(signal));
  atEnd(stop);
  const start = async () => {
    const since = program.log.length;
    await program.spawn().waitForLog(ready, since);
  };
  return { start, stop };
}

export async function startMariaDb(): Promise<DatabaseServer> {
  const [directory, port] = [scratchDirectory(), await freePort()];
  const shared = ["--no-defaults", `--datadir=${directory}/data`, `--user=${userInfo().username}`];
  const light = ["--innodb-log-file-size=8M", "--innodb-flush-log-at-trx-commit=0", "--skip-name-resolve"];
  await outputOf(["mariadb-install-db", ...shared, ...light, "--auth-root-authentication-method=normal"]);
  const socketPath = join(directory, "socket");
  const place = ["--bind-address=127.0.0.1", `--port=${port}`, `--socket=${socketPath}`];
  const server = restartable(
    new Program(["mariadbd", ...shared, ...light, ...place]),
    "ready for connections",
    "SIGTERM",
  );
  await server.start();
  const query = async (database: string | undefined, sql: string) => {
    const connection = await mysql.createConnection({ socketPath, user: "root", database, multipleStatements: true });
    const [rows] = await connection.query(sql).finally(() => connection.end());
    return rows as object[];
  };
  await query(
    undefined,
    `CREATE USER dns@'127.0.0.1' IDENTIFIED BY "${PASSWORD}"; GRANT ALL ON *.* TO dns@'127.0.0.1'`,
  );
  let count = 0;
  const create = async () => {
    const name = `zones${++count}`;
    await query(undefined, `CREATE DATABASE ${name}`);
    const url = `mysql://dns:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}/${name}`;
    return { url, query: (sql: string) => query(name, sql) };
  };
  return { ...server, create };
}

export async function startPostgres(): Promise<DatabaseServer> {
  const [directory, port] = [scratchDirectory({ password: PASSWORD }), await freePort()];
  const programs = globSync("/usr/lib/postgresql/*/bin").at(-1);
  // It refuses to run as root.
  const asUser = process.getuid() === 0 ? ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"] : [];
  if (asUser.length > 0) await outputOf(["chown", "-R", "postgres:", directory]);
  const data = ["-D", join(directory, "data")];
  const setup = ["--no-sync", "--no-locale", "-E", "UTF8", "-U", "dns", "-A", "scram-sha-256", "--pwfile=password"];
  await outputOf([...asUser, `${programs}/initdb`, ...data, ...setup], { cwd: directory });
  const command = [
    ...asUser,
    `${programs}/postgres`,
    ...data,
    "-F",
    "-h",
    "127.0.0.1",
    "-p",
    `${port}`,
    "-k",
    directory,
  ];
  const server = restartable(new Program(command, { cwd: directory }), "ready to accept connections", "SIGINT");
  await server.start();
  const urlOf = (name: string) => `postgres://dns:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}/${name}`;
  const query = async (name: string, sql: string) => {
    const client = new pg.Client(urlOf(name));
    await client.connect();
    return (await client.query(sql).finally(() => client.end())).rows;
  };
  let count = 0;
  const create = async () => {
    const name = `zones${++count}`;
    await query("postgres", `CREATE DATABASE ${name}`);
    return { url: urlOf(name), query: (sql: string) => query(name, sql) };
  };
  return { ...server, create };
}

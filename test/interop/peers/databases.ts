import { chmodSync, globSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import mysql from "mysql2/promise";
import pg from "pg";
import type { DatabaseServer } from "../../authority/provider/databases.ts";
import { atEnd } from "../../support/cleanup.ts";
import { freePort } from "../../support/ports.ts";
import { outputOf, Program } from "../../support/program.ts";
import { scratchDirectory } from "../../support/scratch.ts";

/** With characters that a URL and SQL both have to escape. */
export const PASSWORD = "p@ss/w%rd'#1";

/** Where .ci/install-peers puts it. */
const MYSQLD = "/opt/sheetbend-mysql/bin/mysqld";

function restartable(program: Program, ready: string, signal: NodeJS.Signals) {
  const stop = async () => void (await program.stop(signal));
  atEnd(stop);
  const start = async () => {
    const since = program.log.length;
    await program.spawn().waitForLog(ready, since);
  };
  return { start, stop };
}

/** A server's certificate and its key, as PEM. */
type Identity = { cert: string; key: string };

export async function startMariaDb(identity?: Identity): Promise<DatabaseServer> {
  const install = ["--auth-root-authentication-method=normal"];
  return startMysqlFamily("mariadbd", ["--innodb-log-file-size=8M"], ["mariadb-install-db", ...install], identity);
}

export async function startMysql(identity?: Identity): Promise<DatabaseServer> {
  const options = ["--mysqlx=off", "--skip-log-bin", "--performance-schema=off", "--innodb-flush-method=nosync"];
  return startMysqlFamily(MYSQLD, options, [MYSQLD, "--initialize-insecure"], identity);
}

async function startMysqlFamily(daemon: string, own: string[], [installer, ...install]: string[], identity?: Identity) {
  const [directory, port] = [scratchDirectory({ ...identity }), await freePort()];
  const shared = ["--no-defaults", `--datadir=${directory}/data`, `--user=${userInfo().username}`];
  // A server that starts removes the temporary tables that it finds, another's too.
  shared.push(`--tmpdir=${scratchDirectory()}`);
  const light = [...own, "--innodb-flush-log-at-trx-commit=0", "--skip-name-resolve"];
  await outputOf([installer, ...shared, ...light, ...install]);
  const socketPath = join(directory, "socket");
  const place = ["--bind-address=127.0.0.1", `--port=${port}`, `--socket=${socketPath}`];
  const tls = identity ? [`--ssl-cert=${directory}/cert`, `--ssl-key=${directory}/key`] : [];
  const program = new Program([daemon, ...shared, ...light, ...place, ...tls]);
  const server = restartable(program, "ready for connections", "SIGTERM");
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
    // Without TLS, MySQL takes a password only under its RSA key.
    return {
      url: daemon === MYSQLD ? `${url}?allowPublicKeyRetrieval=true` : url,
      query: (sql: string) => query(name, sql),
    };
  };
  return { ...server, create };
}

export async function startPostgres(identity?: Identity): Promise<DatabaseServer> {
  const [directory, port] = [scratchDirectory({ password: PASSWORD, ...identity }), await freePort()];
  if (identity) chmodSync(join(directory, "key"), 0o600);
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
    ...(identity ? ["-l", `--ssl-cert-file=${directory}/cert`, `--ssl-key-file=${directory}/key`] : []),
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

import { statSync } from "node:fs";
import { connect, isIP, type Socket } from "node:net";
import { DatabaseSync, type SQLInputValue, type StatementSync } from "node:sqlite";
import {
  type Dialect,
  MysqlDialect,
  type MysqlPool,
  PostgresDialect,
  type PostgresPool,
  type RawBuilder,
  type SqliteDatabase,
  SqliteDialect,
  sql,
} from "kysely";
import { InputError } from "../../../../engine/problem.ts";
import { errorCode } from "../../../platform/system-error.ts";
import type { Tables } from "./tables.ts";
import { settlePostgresTls, takeMysqlTls } from "./tls.ts";
import { mysqlVersions, postgresVersion } from "./versions.ts";

const CONNECT_MILLISECONDS = 5000;
const STATEMENT_MILLISECONDS = 60_000;
const OVERRUN = `a statement took over ${STATEMENT_MILLISECONDS / 1000} seconds`;

/** All that differs between the databases. */
export interface Driver {
  /** Also the name of its DDL in schema/sql/. */
  readonly kind: "sqlite" | "mysql" | "postgres";
  readonly dialect: Dialect;
  /** An aggregate over a zone's records that changes when any of them does. */
  readonly digest: RawBuilder<string>;
  /** A query with a row if the table exists. */
  findTable(table: string): RawBuilder<unknown>;
  /** Where the database can tell: something that stays the same until another program writes to it. */
  version(tables: Tables): Promise<string | undefined> | string;
  /** The connection no longer leads to the database that the URL names. */
  isStale?(): boolean;
}

export function openDriver(url: string, create: boolean): Driver | Promise<Driver> {
  if (url.startsWith("sqlite:")) return sqlite(url.slice("sqlite:".length), create);
  return /^postgres/i.test(url) ? postgres(url) : mysql(url);
}

function sqlite(path: string, create: boolean): Driver {
  const inodeNow = (): number | undefined => statSync(path, { throwIfNoEntry: false })?.ino;
  if (!create && inodeNow() === undefined) {
    throw new InputError({ cause: "there is no such file", fix: "correct the path, or run sheetbend create-tables" });
  }
  const connection = new DatabaseSync(path, { timeout: CONNECT_MILLISECONDS });
  const inode = inodeNow();
  const database: SqliteDatabase = {
    close: () => connection.close(),
    // SQLite rolls back by itself after some faults, such as a full disk, and Kysely must not do so again.
    get inTransaction() {
      return connection.isTransaction;
    },
    prepare(text) {
      const statement = connection.prepare(text);
      return {
        reader: statement.columns().length > 0,
        all: (values) => allRows(statement, values as SQLInputValue[]),
        run: (values) => statement.run(...(values as SQLInputValue[])),
        iterate: (values) => statement.iterate(...(values as SQLInputValue[])),
      };
    },
  };
  return {
    kind: "sqlite",
    dialect: new SqliteDialect({ database }),
    // SQLite has no hash function, but it runs in this thread, so the whole text costs no traffic.
    digest: sql`group_concat(recordid || quote(name) || quote(type) || quote(content) || quote(ttl) || quote(dclass))`,
    findTable: (table) => sql`select 1 from sqlite_master where lower(name) = ${table}`,
    version: () => `${inode} ${connection.prepare("pragma data_version").get()?.data_version}`,
    isStale: () => inodeNow() !== inode,
  };
}

/** One integer past 2^53 makes node:sqlite refuse the whole result. It becomes text, as with the other drivers. */
function allRows(statement: StatementSync, values: SQLInputValue[]): unknown[] {
  try {
    return statement.all(...values);
  } catch (error) {
    if (errorCode(error) !== "ERR_OUT_OF_RANGE") throw error;
  }
  statement.setReadBigInts(true);
  const rows = statement.all(...values);
  for (const row of rows) {
    for (const [column, cell] of Object.entries(row)) {
      if (typeof cell === "bigint") row[column] = Number.isSafeInteger(Number(cell)) ? Number(cell) : String(cell);
    }
  }
  return rows;
}

async function mysql(url: string): Promise<Driver> {
  const { default: driver } = await optional("mysql2", () => import("mysql2"));
  const uri = new URL(url.replace(/^\w+/, "mysql"));
  const tls = takeMysqlTls(uri);
  const profile = typeof tls === "string" ? Reflect.get(driver, "ConnectionConfig").getSSLProfile(tls) : tls;
  const host = uri.hostname.replace(/^\[|\]$/g, "");
  // mysql2 does not tell node:tls an IP address, which would then check the name "localhost" in its place.
  const stream = (): Socket =>
    Object.assign(connect({ host, port: Number(uri.port || 3306), noDelay: true }), { _host: host });
  const pool = driver.createPool({
    uri: uri.href,
    ...(profile && { ssl: { verifyIdentity: true, ...profile }, stream: isIP(host) ? stream : undefined }),
    connectionLimit: 1,
    connectTimeout: CONNECT_MILLISECONDS,
    maxPreparedStatements: 64,
    // Otherwise a BIGINT past 2^53 is rounded, and is then another row's id.
    supportBigNumbers: true,
  });
  // Otherwise a value that is too long for its column is cut short in silence.
  pool.on("connection", (connection) => connection.query("set session sql_mode = 'STRICT_ALL_TABLES'", () => {}));
  type Done<Value> = (error: Error | null, value?: Value) => void;
  // Kysely calls `query`, in which mysql2 pastes values into the text. `execute` has the server bind them.
  const binding = {
    end: (done: Done<void>) => pool.end(done),
    getConnection: (done: Done<object>) =>
      pool.getConnection((error, connection) => {
        if (error) return done(error);
        const query = (text: string, values: string[], finish: Done<unknown>): void => {
          // mysql2's own timeout starts only once a statement is prepared and its turn has come.
          const deadline = setTimeout(() => {
            connection.destroy();
            finish(new Error(OVERRUN));
          }, STATEMENT_MILLISECONDS);
          const settle: Done<unknown> = (fault, result) => {
            clearTimeout(deadline);
            finish(fault, result);
          };
          if (values.length > 0) connection.execute(text, values, settle);
          else connection.query(text, settle);
        };
        done(null, { query, release: () => connection.release() });
      }),
  };
  const row = sql`concat_ws(',', recordid, quote(name), quote(type), quote(content), quote(ttl), quote(dclass))`;
  return {
    kind: "mysql",
    dialect: new MysqlDialect({ pool: binding as MysqlPool }),
    digest: sql`sum(cast(conv(left(sha2(${row}, 224), 15), 16, 10) as unsigned))`,
    findTable: (table) =>
      sql`select 1 from information_schema.tables where table_schema = database() and table_name = ${table}`,
    version: mysqlVersions(),
  };
}

async function postgres(url: string): Promise<Driver> {
  const { Pool } = await optional("pg", () => import("pg"));
  const settled = new URL(url);
  settlePostgresTls(settled);
  const pool = new Pool({
    connectionString: settled.href,
    max: 1,
    idleTimeoutMillis: 0,
    connectionTimeoutMillis: CONNECT_MILLISECONDS,
  });
  // A lost connection fails the statement under way, or is replaced before the next. Unheard, it would end the thread.
  pool.on("error", () => {}).on("connect", (client) => client.on("error", () => {}));
  // pg's own timeout leaves the statement on the connection, and the rollback would wait as long again behind it.
  const timed = {
    options: pool.options,
    end: () => pool.end(),
    async connect() {
      const client = await pool.connect();
      const query = (text: string, values: unknown[]): Promise<unknown> => {
        const deadline = setTimeout(() => client.connection.stream.destroy(new Error(OVERRUN)), STATEMENT_MILLISECONDS);
        return client.query(text, values).finally(() => clearTimeout(deadline));
      };
      return { query, release: (discard?: boolean) => client.release(discard) };
    },
  };
  return {
    kind: "postgres",
    dialect: new PostgresDialect({ pool: timed as PostgresPool }),
    digest: sql`sum(hashtextextended(row(recordid, name, type, content, ttl, dclass)::text, 0))`,
    findTable: (table) => sql`select 1 where to_regclass(${table}) is not null`,
    version: postgresVersion,
  };
}

async function optional<Module>(name: string, load: () => Promise<Module>): Promise<Module> {
  try {
    return await load();
  } catch (error) {
    if (errorCode(error) !== "ERR_MODULE_NOT_FOUND") throw error;
    throw new InputError({ cause: `its driver, ${name}, is not installed`, fix: `run "npm install ${name}"` });
  }
}

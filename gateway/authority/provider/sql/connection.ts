import { Kysely, sql, type TransactionBuilder } from "kysely";
import { InputError, messageOf, unlessThrown } from "../../../../engine/problem.ts";
import type { Provider } from "../../../../schema/config/config.ts";
import { readText } from "../../../platform/files/read.ts";
import { packageText } from "../../../platform/package.ts";
import { errorCode } from "../../../platform/system-error.ts";
import { type Driver, openDriver } from "./drivers.ts";
import type { Tables } from "./tables.ts";

export type Target = { readonly url: string } & Partial<Pick<Provider, "password-file" | "password-env">>;

export interface Session {
  readonly tables: Tables;
  readonly driver: Driver;
}

const FIXES: [RegExp, string][] = [
  [/no such table|table .* doesn't exist|relation .* does not exist/i, "run sheetbend create-tables"],
  [/(disk|table .*) is full|no space left/i, "free some space for the database"],
  [/altnames/i, "name the host as the certificate does"],
  [/self-signed|unable to (verify|get local)/i, "name the authority in the URL, or in NODE_EXTRA_CA_CERTS"],
  [/RSA public key/, "add ?ssl={} to the URL"],
  [/too long/i, "widen the column: docs/providers.md has the statement"],
  [/denied|password|readonly|read-only/i, "check the user, the password and the user's rights"],
];

/** The way to a database. It connects when needed, and again after any fault. Faults are InputErrors. */
export class Connection {
  /** The URL without user, password or parameters. */
  readonly title: string;
  readonly #target: Target;
  readonly #create: boolean;
  #session: Session | undefined;
  #password = "";

  /** With `create`, a missing SQLite file is made. */
  constructor(target: Target, { create = false } = {}) {
    const { protocol, host, pathname } = new URL(target.url);
    this.title = protocol === "sqlite:" ? target.url : `${protocol}//${host}${pathname}`;
    this.#target = target;
    this.#create = create;
  }

  async use<Result>(work: (session: Session) => Promise<Result>): Promise<Result> {
    try {
      if (this.#session?.driver.isStale?.()) await this.close();
      this.#session ??= await this.#open();
      return await work(this.#session);
    } catch (error) {
      await this.close();
      throw this.#explain(error);
    }
  }

  /** All of `work` sees the database as it was at one moment. */
  snapshot<Result>(work: (session: Session) => Promise<Result>): Promise<Result> {
    return this.use(({ tables, driver }) =>
      within(tables.transaction().setIsolationLevel("repeatable read"), (inside) => work({ tables: inside, driver })),
    );
  }

  /** All of `work` is stored, or none of it. */
  transaction<Result>(work: (tables: Tables) => Promise<Result>): Promise<Result> {
    return this.use(({ tables }) => within(tables.transaction(), work));
  }

  /** Returns false, and changes nothing, if the database has the tables already. */
  createTables(): Promise<boolean> {
    return this.use(async (session) => {
      if ((await hasTable(session, "zones")) && (await hasTable(session, "records"))) return false;
      const script = packageText(`schema/sql/${session.driver.kind}.sql`);
      for (const statement of script.trim().split(";").slice(0, -1)) await sql.raw(statement).execute(session.tables);
      return true;
    });
  }

  async close(): Promise<void> {
    const session = this.#session;
    this.#session = undefined;
    // A connection that is broken may fail to close, and is gone all the same.
    await session?.tables.destroy().catch(() => {});
  }

  async #open(): Promise<Session> {
    let { url } = this.#target;
    if (!url.startsWith("sqlite:")) {
      const parsed = new URL(url);
      this.#password = readPassword(this.#target) ?? decodePassword(parsed.password);
      parsed.password = encodeURIComponent(this.#password);
      url = parsed.href;
    }
    const driver = await openDriver(url, this.#create);
    return { driver, tables: new Kysely({ dialect: driver.dialect }) };
  }

  #explain(error: unknown): InputError {
    if (error instanceof InputError) return new InputError({ cause: `${this.title}: ${error.cause}`, fix: error.fix });
    // Node's error for a host with several addresses has a code but no words.
    const words = messageOf(error) || String(errorCode(error));
    const fix = FIXES.find(([pattern]) => pattern.test(words))?.[1] ?? "check that the database is up";
    const cause = this.#password === "" ? words : words.replaceAll(this.#password, "***");
    return new InputError({ cause: `${this.title}: ${cause}`, fix });
  }
}

/** On a broken connection the rollback fails too, and Kysely would report that in place of the cause. */
async function within<Schema, Result>(
  transaction: TransactionBuilder<Schema>,
  work: (tables: Kysely<Schema>) => Promise<Result>,
): Promise<Result> {
  let attempt: Promise<Result> | undefined;
  try {
    return await transaction.execute((tables) => {
      attempt = work(tables);
      return attempt;
    });
  } catch (error) {
    await attempt;
    throw error;
  }
}

export async function hasTable({ tables, driver }: Session, table: string): Promise<boolean> {
  return (await driver.findTable(table).execute(tables)).rows.length > 0;
}

/** Read for each new connection, so that a changed password needs no reload. */
function readPassword({ "password-file": file, "password-env": variable }: Target): string | undefined {
  if (variable !== undefined) {
    const password = process.env[variable];
    if (password !== undefined) return password;
    throw new InputError({ cause: `the variable ${variable} is not set`, fix: "set it to the database's password" });
  }
  return file && readText(file).replace(/[\r\n]+$/, "");
}

function decodePassword(encoded: string): string {
  // A "%" that starts no escape stands for itself.
  return unlessThrown(() => decodeURIComponent(encoded)) ?? encoded;
}

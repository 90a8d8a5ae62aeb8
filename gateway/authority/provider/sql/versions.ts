import { sql } from "kysely";
import type { Tables } from "./tables.ts";

// How a database server says that nobody has written to it, so that a poll need not sum up the rows. It speaks for
// all its databases, and only for rows that it stores itself: those of a view may change with the time of day.

/** For servers that copy these two, and store in some other way: an edit that does not show is still found this soon. */
const TRUSTED_SECONDS = sql.lit(300);

/** Two snapshots that name the same transactions see the same rows. */
export async function postgresVersion(tables: Tables): Promise<string | undefined> {
  const { rows } = await sql<{ version: string }>`
    select concat_ws(' ', txid_current_snapshot(), pg_postmaster_start_time(),
      floor(extract(epoch from now()) / ${TRUSTED_SECONDS})) as version
    from pg_class where oid in (to_regclass('zones'), to_regclass('records'), to_regclass('zonealiases'))
    having bool_and(relkind = 'r' and not relrowsecurity and not relhassubclass)`.execute(tables);
  return rows[0]?.version;
}

/** Every commit moves InnoDB's log on. One of these for each connection. */
export function mysqlVersions(): (tables: Tables) => Promise<string | undefined> {
  let last: string | undefined;
  return async (tables) => {
    // MySQL has only the second. Its own figure for the log's position lags behind commits.
    const { rows: positions } = await sql<{ Value: string }>`
      show global status where variable_name in ('Innodb_lsn_current', 'Innodb_log_write_requests')`.execute(tables);
    const { rows: periods } = await sql<{ period: number }>`
      select floor(unix_timestamp() / ${TRUSTED_SECONDS}) as period from information_schema.tables
      where table_schema = database() and table_name in ('zones', 'records', 'zonealiases') and not @@innodb_read_only
      having min(engine <=> 'InnoDB')`.execute(tables);
    const previous = last;
    const counts = positions.map(({ Value }) => Value).filter((count) => count !== "0");
    last = counts.length > 0 && periods.length > 0 ? `${counts} ${periods[0].period}` : undefined;
    // A commit is in the log a moment before its rows can be read, so a position counts once it has stood for a poll.
    return last === previous ? last : undefined;
  };
}

import { parseName, ROOT } from "../../../../engine/name.ts";
import { InputError } from "../../../../engine/problem.ts";
import { MAX_TTL } from "../../../../engine/protocol.ts";
import { formatRecord } from "../../../../engine/records/rdata.ts";
import { parseRdata } from "../../../../engine/zonefile/reader.ts";
import { quote } from "../../../../schema/config/wording.ts";
import { readType } from "../../../zone/record-text.ts";
import { RoseDatabase } from "./database.ts";

export function add(directory: string, name: string, typeText: string, ttl: string, data: string[]): void {
  const type = readType(typeText);
  if (!/^\d+$/.test(ttl) || Number(ttl) > MAX_TTL) {
    throw new InputError({ cause: `${quote(ttl)} is not a TTL`, fix: "put a number of seconds before the data" });
  }
  const record = { owner: parseName(name), type, ttl: Number(ttl), rdata: parseRdata(type, data.join(" "), ROOT) };
  using(directory, (database) => database.add(record));
}

export function remove(directory: string, name: string, type: string | undefined): void {
  const owner = parseName(name);
  if (using(directory, (database) => database.delete(owner, type ? readType(type) : undefined)) > 0) return;
  throw new InputError({ cause: `${directory} has no such record`, fix: "see `sheetbend rosedb list`" });
}

export function list(directory: string): void {
  const lines = using(directory, (database) => database.records()).map(formatRecord);
  for (const line of lines.sort()) console.log(line);
}

function using<Result>(directory: string, work: (database: RoseDatabase) => Result): Result {
  const database = new RoseDatabase(directory);
  try {
    return work(database);
  } finally {
    database.close();
  }
}

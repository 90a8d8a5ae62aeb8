import { parseName, ROOT } from "../../../../engine/name.ts";
import { InputError } from "../../../../engine/problem.ts";
import { MAX_TTL } from "../../../../engine/protocol.ts";
import { formatRecord } from "../../../../engine/records/rdata.ts";
import { parseRdata } from "../../../../engine/zonefile/reader.ts";
import { quote } from "../../../../schema/config/wording.ts";
import { readType } from "../../../zone/record-text.ts";
import { RoseDatabase } from "./database.ts";

export async function add(
  directory: string,
  name: string,
  typeText: string,
  ttl: string,
  data: string[],
): Promise<void> {
  const type = readType(typeText);
  if (!/^\d+$/.test(ttl) || Number(ttl) > MAX_TTL) {
    throw new InputError({ cause: `${quote(ttl)} is not a TTL`, fix: "put a number of seconds before the data" });
  }
  const record = { owner: parseName(name), type, ttl: Number(ttl), rdata: parseRdata(type, data.join(" "), ROOT) };
  await withDatabase(directory, (database) => database.add(record));
}

export async function remove(directory: string, name: string, type: string | undefined): Promise<void> {
  const owner = parseName(name);
  if (await withDatabase(directory, (database) => database.delete(owner, type ? readType(type) : undefined))) return;
  throw new InputError({ cause: `${directory} has no such record`, fix: "see `sheetbend rosedb list`" });
}

export async function list(directory: string): Promise<void> {
  const lines = (await withDatabase(directory, async (database) => database.records())).map(formatRecord);
  for (const line of lines.sort()) console.log(line);
}

function withDatabase<Result>(directory: string, work: (database: RoseDatabase) => Promise<Result>): Promise<Result> {
  const database = new RoseDatabase(directory);
  return work(database).finally(() => database.close());
}

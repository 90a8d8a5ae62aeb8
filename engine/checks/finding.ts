import { formatName, type Name } from "../name.ts";

/** A fault at a name. `type` is the kind of record to point at in a zone file. */
export interface Finding {
  readonly owner: Name;
  readonly type?: number;
  readonly cause: string;
  readonly fix: string;
}

/** `predicate` goes on from the name, as in "has no glue". */
export function finding(owner: Name, type: number | undefined, predicate: string, fix: string): Finding {
  return { owner, type, cause: `${formatName(owner)} ${predicate}`, fix };
}

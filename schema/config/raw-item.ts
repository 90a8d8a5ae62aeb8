/** One option as it was written, before any check. An entry begins with the item that holds its id. */
export interface RawItem {
  readonly section: string;
  /** The entry it belongs to, as written. Undefined in a section without entries. */
  readonly id: string | undefined;
  readonly option: string;
  readonly values: readonly string[];
  readonly file: string;
  readonly line: number;
}

export type Position = Pick<RawItem, "file" | "line">;

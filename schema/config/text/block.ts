export interface Field {
  readonly key: string;
  readonly values: string[];
  readonly line: number;
}

/** What stands under a top-level key: its options, or those of one "-" entry, or its own values (`include`). */
export interface Block {
  readonly section: string;
  readonly line: number;
  readonly fields: Field[];
  readonly values?: string[];
}

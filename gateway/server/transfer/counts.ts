import { Type } from "../../../engine/protocol.ts";

export interface TransferCount {
  readonly direction: "incoming" | "outgoing";
  readonly type: "AXFR" | "IXFR";
  readonly result: "ok" | "failed";
  count: number;
}

/** The transfers since the start, by what was asked for. One that was refused has failed. */
export class TransferCounts {
  readonly #rows: TransferCount[] = (["incoming", "outgoing"] as const).flatMap((direction) =>
    (["AXFR", "IXFR"] as const).flatMap((type) =>
      (["ok", "failed"] as const).map((result) => ({ direction, type, result, count: 0 })),
    ),
  );

  add(direction: TransferCount["direction"], questionType: number, result: TransferCount["result"]): void {
    const type = questionType === Type.AXFR ? "AXFR" : "IXFR";
    const row = this.#rows.find((row) => row.direction === direction && row.type === type && row.result === result);
    if (row) row.count++;
  }

  list(): TransferCount[] {
    return this.#rows.map((row) => ({ ...row }));
  }
}

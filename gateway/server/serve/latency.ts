/** The upper bounds of the histogram's buckets, in seconds. One more bucket takes all that is slower. */
export const LATENCY_BOUNDS = [
  1e-5, 2.5e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5,
];

/** Who answered: a UDP thread by itself, the chain of resolvers, or a module that had to wait. */
const PATHS = ["udp", "resolver", "module"] as const;
export type LatencyPath = (typeof PATHS)[number];

/** For each path: the buckets, then the sum. */
const ROW = LATENCY_BOUNDS.length + 2;
export const LATENCY_CELLS = PATHS.length * ROW;
/** Reading the time for every batch of datagrams would show in the rate. */
const BATCHES_PER_SAMPLE = 16;

export interface Latency {
  readonly path: LatencyPath;
  /** Not cumulative. */
  readonly buckets: readonly number[];
  readonly seconds: number;
}

/** One thread's histograms. They measure work done, so they read the real time and not a `Clock`. */
export class LatencyCounts {
  readonly cells: Float64Array;
  #untilSample = 0;

  constructor(cells: Float64Array) {
    this.cells = cells;
  }

  /** Whether to time this batch. */
  takesSample(): boolean {
    if (this.#untilSample-- > 0) return false;
    this.#untilSample = BATCHES_PER_SAMPLE - 1;
    return true;
  }

  /** `since` is from `performance.now`. */
  observe(path: LatencyPath, since: number, requests = 1): void {
    const seconds = (performance.now() - since) / 1000;
    const row = ROW * PATHS.indexOf(path);
    let bucket = 0;
    while (bucket < LATENCY_BOUNDS.length && seconds > LATENCY_BOUNDS[bucket]) bucket++;
    this.cells[row + bucket] += requests;
    this.cells[row + ROW - 1] += requests * seconds;
  }
}

export function sumLatency(threads: readonly LatencyCounts[]): Latency[] {
  return PATHS.map((path, row) => {
    const sumAt = (cell: number): number => threads.reduce((sum, { cells }) => sum + cells[ROW * row + cell], 0);
    return { path, buckets: Array.from({ length: ROW - 1 }, (_, cell) => sumAt(cell)), seconds: sumAt(ROW - 1) };
  });
}

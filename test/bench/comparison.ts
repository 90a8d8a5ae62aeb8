export interface Settings {
  rounds: number;
  /** How long each server is under load in a round. */
  seconds: number;
  /** Multiplies the number of records or zones. */
  scale: number;
}

export const US = "Sheetbend";

/** For each contender, what it gave in each round. */
export type Rounds<T> = Record<string, T[]>;

/** Bounds on our figure divided by a peer's. */
type Target = { atLeast: number } | { atMost: number };

export interface Comparison {
  title: string;
  unit: string;
  rounds: Rounds<number>;
  /** By peer. A peer without a target is only reported. */
  targets: Record<string, Target>;
  /** For a count that is held to a number and not to a peer: the most that any of our rounds may give. */
  limit?: number;
}

/** Takes turns, reversing the order each round, so that a drift in the machine's speed favours no one. */
export async function alternate<C, T>(
  contenders: Record<string, C>,
  roundCount: number,
  measure: (contender: C) => Promise<T>,
): Promise<Rounds<T>> {
  const order = Object.keys(contenders);
  const rounds = Object.fromEntries(order.map((name) => [name, []]));
  for (let round = 0; round < roundCount; round++) {
    for (const name of order) rounds[name].push(await measure(contenders[name]));
    order.reverse();
  }
  return rounds;
}

/** One figure from rounds that gave several. */
export function pick<K extends string>(rounds: Rounds<Record<K, number>>, figure: K): Rounds<number> {
  return Object.fromEntries(Object.entries(rounds).map(([name, all]) => [name, all.map((round) => round[figure])]));
}

function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function formatCount(value: number): string {
  return value.toLocaleString("en", { maximumSignificantDigits: 3 });
}

function verdict(ratio: number, target: Target): string {
  if ("atLeast" in target) return `target at least ${target.atLeast}: ${ratio >= target.atLeast ? "met" : "MISSED"}`;
  return `target at most ${target.atMost}: ${ratio <= target.atMost ? "met" : "MISSED"}`;
}

export function formatComparison({ title, unit, rounds, targets, limit }: Comparison): string {
  const lines = Object.entries(rounds).map(([name, figures]) => {
    const line = `  ${name.padEnd(12)}${formatCount(median(figures)).padStart(9)}`;
    if (name === US && limit !== undefined) {
      const highest = Math.max(...figures);
      return `${line}   highest ${formatCount(highest)}   ${verdict(highest, { atMost: limit })}`;
    }
    if (name === US || limit !== undefined) return line;
    const ratios = figures.map((figure, round) => rounds[US][round] / figure);
    const [middle, lowest, highest] = [median(ratios), Math.min(...ratios), Math.max(...ratios)].map((ratio) =>
      ratio.toFixed(2),
    );
    const judged = targets[name] ? `   ${verdict(median(ratios), targets[name])}` : "";
    return `${line}   ours is ${middle} times this (${lowest} to ${highest})${judged}`;
  });
  return [`${title}: ${unit}`, ...lines].join("\n");
}

import { InputError } from "../../engine/problem.ts";
import type { Mutator } from "./mutate/random.ts";

/** What a file of targets/ gives from its `prepare(scratchDirectory)`. */
export interface Target {
  readonly seeds: readonly Uint8Array[];
  /** One that knows the format. It takes turns with the one for plain bytes. */
  readonly mutate: Mutator;
  /** Says in a few words what came of the input. Any throw but an InputError is a fault. */
  run(input: Uint8Array): string | Promise<string>;
}

/** For what must work once an input has been accepted, so that here a refusal is a fault too. */
export function must<Result>(what: string, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw error instanceof InputError ? new Error(`cannot ${what}: ${error.cause}`, { cause: error }) : error;
  }
}

const REFUSED = "refused: ";

/** The outcome of an input that was turned away. */
export function refused(why: string): string {
  return REFUSED + gist(why);
}

export function isAccepted(outcome: string): boolean {
  return !outcome.startsWith(REFUSED);
}

/** A message without the parts that it quotes from the input. */
export function gist(message: string): string {
  return message
    .slice(0, 300)
    .replace(/".*"|\S*[\d./\\]\S*/gs, "_")
    .slice(0, 80);
}

import dgram from "node:dgram";
import net from "node:net";
import { setImmediate } from "node:timers/promises";
import { inspect } from "node:util";
import { InputError } from "../../engine/problem.ts";
import { Corpus } from "./corpus.ts";
import { Random } from "./mutate/random.ts";
import type { Progress } from "./progress.ts";
import { gist, isAccepted, refused, type Target } from "./target.ts";

const INPUTS_PER_TURN = 64;

export interface Fault {
  readonly kind: "throw" | "hang" | "memory";
  readonly detail: string;
  readonly input: Uint8Array;
}

// A mutated input can name any address, so no target may reach one.
net.Socket.prototype.connect = dgram.Socket.prototype.bind = () => {
  throw new Error("a fuzz target tried to open a socket");
};

/** Gives the target at `url` its seeds, the cases and then mutations. Yields each kind of throw once. */
export async function* feed(
  { url, directory, seed, cases = [], seconds = Infinity, mutations = Infinity },
  progress: Progress,
): AsyncGenerator<Fault> {
  const target: Target = await (await import(url)).prepare(directory);
  const corpus = new Corpus(target, new Random(seed));
  const reported = new Set<string>();

  function* inputs() {
    for (const input of [...target.seeds, ...cases]) yield new Uint8Array(input);
    const end = performance.now() + 1000 * seconds;
    for (let made = 0; made < mutations && performance.now() < end; made++) yield corpus.next();
  }

  for (const input of inputs()) {
    progress.begin(input);
    try {
      const outcome = await outcomeOf(target, input);
      if (isAccepted(outcome)) progress.accept();
      corpus.note(input, outcome);
    } catch (error) {
      const detail = inspect(error).slice(0, 3000);
      const signature = `${gist(detail.split("\n")[0])} ${/^ +at .*/m.exec(detail)}`;
      if (!reported.has(signature)) yield { kind: "throw", detail, input };
      reported.add(signature);
    }
    if (progress.inputs % INPUTS_PER_TURN === 0) await setImmediate();
  }
}

async function outcomeOf(target: Target, input: Uint8Array): Promise<string> {
  try {
    return await target.run(input.slice());
  } catch (error) {
    if (error instanceof InputError) return refused(error.cause);
    throw error;
  }
}

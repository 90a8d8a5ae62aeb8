import { concatBytes } from "../../../engine/bytes.ts";
import type { Random } from "./random.ts";

const EDGES = [[0], [1], [63], [64], [127], [128], [192], [255], [0, 0], [0, 1], [192, 12], [255, 255]].concat([
  [0, 0, 0, 0],
  [127, 255, 255, 255],
  [128, 0, 0, 0],
  [255, 255, 255, 255],
]);

/** Changes a few bytes and keeps the length, so that offsets into the input stay good. */
export function overwriteBytes(input: Uint8Array, random: Random, other = input, at = random.below(input.length)) {
  const from = random.below(other.length);
  const patch = random.pick([
    () => [input[at] ^ (1 << random.below(8))],
    () => [input[at] + random.below(9) - 4],
    () => [random.below(256)],
    () => random.pick(EDGES),
    () => other.slice(from, from + random.size(4)),
  ])();
  const output = new Uint8Array(input);
  output.set(patch.slice(0, input.length - at), at);
  return output;
}

export function mutateBytes(input: Uint8Array, random: Random, other = input): Uint8Array {
  if (random.oneIn(2)) return overwriteBytes(input, random, other);
  const [at, from] = [random.below(input.length + 1), random.below(other.length)];
  const [head, tail] = [input.subarray(0, at), input.subarray(at)];
  const parts = random.pick([
    () => [head],
    () => [head, tail.subarray(random.size(6))],
    () => [head, Uint8Array.from(random.pick(EDGES)), tail],
    () => [head, other.subarray(from, from + random.size(8)), tail],
    () => [head, other.subarray(from)],
    () => [head, ...Array(random.size(10)).fill(tail.subarray(0, random.size(4))), tail],
  ])();
  return concatBytes(parts);
}

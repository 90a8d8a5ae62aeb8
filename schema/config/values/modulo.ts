import { InputError } from "../../../engine/problem.ts";
import type { Kind } from "../declaration.ts";
import { quote } from "../wording.ts";
import { integer } from "./scalars.ts";

const MAX_MODULUS = 256;
const MAX_SHIFT = 2_000_000_000;

type Modulo = {
  readonly remainder: number;
  readonly modulus: number;
};

export const modulo: Kind<Modulo> = {
  syntax: "R/M",
  parse(text) {
    const [remainder, modulus] = /^(\d+)\/(\d+)$/.exec(text)?.slice(1).map(Number) ?? [];
    if (remainder < modulus && modulus <= MAX_MODULUS) return { remainder, modulus };
    throw new InputError({
      cause: `${quote(text)} is not a remainder and a modulus`,
      fix: `write R/M, such as 1/2, with R below M and M at most ${MAX_MODULUS}`,
    });
  },
};

export const shiftedModulo: Kind<Modulo & { readonly shift: number }> = {
  syntax: "[R/M][+S | -S]",
  parse(text, scope) {
    const [, first, shift = "0"] = /^(.*?)([+-]\d+)?$/s.exec(text) ?? [];
    return { ...modulo.parse(first || "0/1", scope), shift: integer(-MAX_SHIFT, MAX_SHIFT).parse(shift, scope) };
  },
};

import { InputError } from "../../problem.ts";

export type Algorithm = { readonly number: number; readonly name: AlgorithmName; readonly bits: number } & (
  | { readonly family: "rsa"; readonly hash: "sha1" | "sha256" | "sha512" }
  | { readonly family: "ecdsa"; readonly hash: "sha256" | "sha384"; readonly curve: "P-256" | "P-384" }
  | { readonly family: "eddsa"; readonly hash: null; readonly curve: "Ed25519" | "Ed448" }
);

/** RFC 3110, 5155, 5702, 6605 and 8080. `bits` is the size of a key, which only RSA lets one choose. */
const TABLE = {
  rsasha1: { number: 5, family: "rsa", hash: "sha1", bits: 2048 },
  "rsasha1-nsec3-sha1": { number: 7, family: "rsa", hash: "sha1", bits: 2048 },
  rsasha256: { number: 8, family: "rsa", hash: "sha256", bits: 2048 },
  rsasha512: { number: 10, family: "rsa", hash: "sha512", bits: 2048 },
  ecdsap256sha256: { number: 13, family: "ecdsa", hash: "sha256", curve: "P-256", bits: 256 },
  ecdsap384sha384: { number: 14, family: "ecdsa", hash: "sha384", curve: "P-384", bits: 384 },
  ed25519: { number: 15, family: "eddsa", hash: null, curve: "Ed25519", bits: 256 },
  ed448: { number: 16, family: "eddsa", hash: null, curve: "Ed448", bits: 456 },
} as const;

type AlgorithmName = keyof typeof TABLE;
export const ALGORITHM_NAMES = Object.keys(TABLE) as AlgorithmName[];
const BY_NUMBER = new Map(ALGORITHM_NAMES.map((name) => [Number(TABLE[name].number), algorithmNamed(name)]));

export function algorithmNamed(name: AlgorithmName): Algorithm {
  return { name, ...TABLE[name] };
}

export function findAlgorithm(number: number): Algorithm | undefined {
  return BY_NUMBER.get(number);
}

export function algorithmNumbered(number: number): Algorithm {
  const algorithm = findAlgorithm(number);
  if (algorithm) return algorithm;
  throw new InputError({
    cause: `DNSSEC algorithm ${number} is not supported`,
    fix: `use one of ${[...BY_NUMBER.keys()].join(", ")}`,
  });
}

/** The least and the most bits that a new key may have. */
export function sizeRange({ family, bits }: Algorithm): [number, number] {
  return family === "rsa" ? [1024, 4096] : [bits, bits];
}

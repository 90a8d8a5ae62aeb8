import { generateKeyPair, type KeyObject, randomUUID } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { equalBytes } from "../../../../../engine/bytes.ts";
import { type Algorithm, algorithmNumbered } from "../../../../../engine/dnssec/keys/algorithms.ts";
import { readDnskey } from "../../../../../engine/dnssec/keys/dnskey.ts";
import type { Key } from "../../../../../engine/dnssec/keys/key.ts";
import { InputError } from "../../../../../engine/problem.ts";
import { makeDirectory, replaceFile } from "../../../../platform/files/durable.ts";
import { errorCode, systemProblem } from "../../../../platform/system-error.ts";
import { parsePrivateKey } from "../../../../platform/tls/identity.ts";
import { exportPublicKey, keyIdOf } from "../../../../zone/dnssec/public-key.ts";
import type { Secret } from "../keyset.ts";
import type { KeptKey, PrivateKeys } from "./keystore.ts";

const generate = promisify(generateKeyPair);

/** One PKCS#8 file for each key, named as Knot names it. A file that exists is never written to. */
export class PemDirectory implements PrivateKeys {
  readonly #directory: string;

  readonly #elsewhere: readonly string[];

  /** Keys that are only `elsewhere` are used where they are. */
  constructor(directory: string, elsewhere: readonly string[] = []) {
    this.#elsewhere = elsewhere;
    this.#directory = directory;
  }

  async generate(algorithm: Algorithm, bits: number): Promise<KeptKey> {
    return this.import(algorithm, (await generatePair(algorithm, bits)).privateKey);
  }

  async import(algorithm: Algorithm, key: KeyObject): Promise<KeptKey> {
    const publicKey = exportPublicKey(algorithm, key);
    const id = keyIdOf(key);
    return { id, publicKey, borrowed: !(await this.save(id, key)) };
  }

  /** Returns false if the file was there already. */
  async save(id: string, key: KeyObject): Promise<boolean> {
    const path = this.pathOf(id);
    if (existsSync(path)) return false;
    await makeDirectory(this.#directory, 0o700).catch((error) => {
      throw systemProblem(`cannot write the private key ${path}`, error);
    });
    // Two zones may import one key at once.
    const options = { mode: 0o600, title: `the private key ${path}`, purpose: randomUUID() };
    await replaceFile(path, key.export({ type: "pkcs8", format: "pem" }), options);
    return true;
  }

  find(algorithm: Algorithm, id: string): KeptKey {
    return { id, publicKey: exportPublicKey(algorithm, readPrivateKey(this.pathOf(id))), borrowed: true };
  }

  secretOf({ id, dnskey }: Key): Secret & { backend: "pem" } {
    const { algorithm, publicKey } = readDnskey(dnskey);
    const key = readPrivateKey(this.pathOf(id));
    if (equalBytes(exportPublicKey(algorithmNumbered(algorithm), key), publicKey)) return { backend: "pem", key };
    throw new InputError({ cause: `${this.pathOf(id)} holds another key`, fix: "put the right file back" });
  }

  async remove(id: string): Promise<void> {
    await rm(this.pathOf(id), { force: true }).catch((error) => {
      throw systemProblem(`cannot delete the private key ${this.pathOf(id)}`, error);
    });
  }

  has(id: string): boolean {
    return existsSync(this.pathOf(id));
  }

  pathOf(id: string): string {
    const paths = [this.#directory, ...this.#elsewhere].map((directory) => join(directory, `${id}.pem`));
    return paths.find(existsSync) ?? paths[0];
  }
}

export function readPrivateKey(path: string): KeyObject {
  let text: Buffer;
  try {
    text = readFileSync(path);
  } catch (error) {
    const { cause, fix } = systemProblem(`cannot read the private key ${path}`, error);
    throw new InputError({
      cause,
      fix: errorCode(error) === "ENOENT" ? "put the file back, or correct the path" : fix,
    });
  }
  return parsePrivateKey(text, path);
}

export function generatePair(algorithm: Algorithm, bits: number): Promise<{ privateKey: KeyObject }> {
  if (algorithm.family === "rsa") return generate("rsa", { modulusLength: bits });
  if (algorithm.family === "ecdsa") return generate("ec", { namedCurve: algorithm.curve });
  return algorithm.curve === "Ed25519" ? generate("ed25519") : generate("ed448");
}

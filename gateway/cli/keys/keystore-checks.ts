// Tries a keystore with keys that are made for the purpose, and removed again.

import { randomBytes } from "node:crypto";
import { join } from "node:path";
import type { Algorithm } from "../../../engine/dnssec/keys/algorithms.ts";
import { algorithmNamed } from "../../../engine/dnssec/keys/algorithms.ts";
import { InputError, messageOf } from "../../../engine/problem.ts";
import type { Config } from "../../../schema/config/config.ts";
import type { Keystore } from "../../../schema/config/options/dnssec.ts";
import { keyFrom } from "../../authority/dnssec/keys/key-ring.ts";
import type { KeptKey, PrivateKeys } from "../../authority/dnssec/keys/keystore/keystore.ts";
import { openKeystore } from "../../authority/dnssec/keys/keystore/open.ts";
import { generatePair, PemDirectory } from "../../authority/dnssec/keys/keystore/pem.ts";
import { openSigner } from "../../authority/dnssec/keys/sign.ts";
import { Background } from "../../platform/threads/background.ts";
import { moduleUrl } from "../../platform/threads/module-url.ts";
import { verifierFor } from "../../zone/dnssec/public-key.ts";
import { printFailure } from "../failure.ts";
import type { job } from "./bench-job.ts";

const ALGORITHMS = (["rsasha256", "ecdsap256sha256", "ed25519", "ed448"] as const).map(algorithmNamed);
const BENCH_MILLISECONDS = 500;
const LABEL = "keystore check";

export async function testKeystore(config: Config, id: string): Promise<string[]> {
  const { store, title } = await open(config, id);
  const lines = [title, "", row("Algorithm", "Generate", "Import", "Remove", "Use")];
  for (const algorithm of ALGORITHMS) {
    const importNew = async () => store.import(algorithm, (await generatePair(algorithm, algorithm.bits)).privateKey);
    const made = [await attempt(() => store.generate(algorithm, algorithm.bits, LABEL)), await attempt(importNew)];
    const [used, removed]: boolean[][] = [[], []];
    for (const kept of made.filter((kept) => kept !== undefined)) {
      used.push((await attempt(() => signsRight(store, algorithm, kept))) === true);
      removed.push((await attempt(() => store.remove(kept.id).then(() => true))) === true);
    }
    const results = [...made, ...[removed, used].map((all) => all.length > 0 && all.every(Boolean))];
    lines.push(row(algorithm.name.toUpperCase(), ...results.map((result) => (result ? "yes" : "no"))));
  }
  return lines;
}

export async function benchKeystore(config: Config, id: string, threads = "1"): Promise<string[]> {
  const count = Number(threads);
  if (!Number.isInteger(count) || count < 1 || count > 64) {
    throw new InputError({ cause: `"${threads}" is not a number of threads`, fix: "write 1 to 64" });
  }
  const { store, title } = await open(config, id);
  const background = new Background(count);
  const module = moduleUrl("./bench-job", import.meta.url);
  const lines = [`${title}, threads ${count}`, "", row("Algorithm", "Sigs/sec")];
  for (const algorithm of ALGORITHMS) {
    const kept = await attempt(() => store.generate(algorithm, algorithm.bits, LABEL));
    const measure = (kept: KeptKey) =>
      background.run<typeof job>(module, signingKey(store, algorithm, kept), BENCH_MILLISECONDS);
    const rates = kept && (await attempt(() => Promise.all(Array.from({ length: count }, () => measure(kept)))));
    if (kept) await store.remove(kept.id);
    lines.push(
      row(algorithm.name.toUpperCase(), rates ? `${Math.round(rates.reduce((sum, rate) => sum + rate))}` : "n/a"),
    );
  }
  await background.stop();
  return lines;
}

/** "-" is the keystore of a policy that names none. */
async function open(config: Config, id: string): Promise<{ store: PrivateKeys; title: string }> {
  const usual: Keystore = {
    id,
    backend: "pem",
    config: join(config.database["kasp-db"], "keys"),
    "key-label": false,
    "ksk-only": false,
  };
  const keystore = config.keystore.get(id) ?? (id === "-" || id === "default" ? usual : undefined);
  if (!keystore)
    throw new InputError({ cause: `the config has no keystore "${id}"`, fix: 'write its id, or "-" for the default' });
  const name = keystore === usual ? "default" : `id '${id}'`;
  return {
    store: await openKeystore(keystore, new PemDirectory(keystore.config)),
    title: `Keystore ${name}, type ${keystore.backend === "pem" ? "PEM" : "PKCS #11"}`,
  };
}

function signingKey(store: PrivateKeys, algorithm: Algorithm, kept: KeptKey) {
  const key = keyFrom(kept, algorithm, { ksk: false, zsk: true, timers: {} });
  return { algorithm: algorithm.number, reproducible: false, secret: store.secretOf(key), dnskey: key.dnskey };
}

async function signsRight(store: PrivateKeys, algorithm: Algorithm, kept: KeptKey): Promise<boolean> {
  const key = signingKey(store, algorithm, kept);
  const data = randomBytes(64);
  return verifierFor(key.dnskey)?.(data, (await openSigner(key))(data)) === true;
}

/** Undefined for a refusal, whose reason goes to standard error. */
async function attempt<Result>(work: () => Promise<Result>): Promise<Result | undefined> {
  try {
    return await work();
  } catch (error) {
    printFailure(messageOf(error));
    return undefined;
  }
}

function row(name: string, ...cells: string[]): string {
  return [name.padEnd(18), ...cells.map((cell) => cell.padStart(9))].join(" ");
}

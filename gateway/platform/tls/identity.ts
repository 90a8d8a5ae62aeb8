// Who this server is over TLS and QUIC, and whose word it takes for who its peers are.

import { createPrivateKey, createPublicKey, generateKeyPairSync, hash, type KeyObject } from "node:crypto";
import { chownSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { orRefuse } from "../../../engine/problem.ts";
import type { Config } from "../../../schema/config/config.ts";
import { Replacement } from "../files/durable.ts";
import { readPem } from "../files/read.ts";
import { systemProblem } from "../system-error.ts";
import { findAccount } from "../user.ts";
import { selfSigned } from "./self-signed.ts";

/** In PEM form. */
interface Identity {
  readonly cert: string;
  readonly key: string;
}

/** Knot keeps its key under the same name, so a server that takes over keeps the pin that its peers have. */
const KEPT_KEY = "quic_key.pem";

/** So that a reload finds the certificate unchanged. */
let lastSelfSigned: Identity | undefined;

/** The configured certificate, or a self-signed one. Undefined while there is no key. Throws InputError. */
export function identityIfAny(config: Config): Identity | undefined {
  const hasKey = config.server["key-file"] !== undefined || existsSync(keptKeyPath(config));
  return hasKey ? readIdentity(config) : undefined;
}

/** As `identityIfAny`, but a missing key is made and kept. */
export function ownIdentity(config: Config): Identity {
  return identityIfAny(config) ?? makeIdentity(config);
}

/** As `cert-key` is written. */
export function ownPin(config: Config): string {
  return pinOf(createPublicKey(ownIdentity(config).key)).toString("base64");
}

/** RFC 7858 §4.2. */
export function pinOf(publicKey: KeyObject): Buffer {
  return hash("sha256", publicKey.export({ type: "spki", format: "der" }), "buffer");
}

/** Those of `server.ca-file`, in PEM form. Undefined for the ones that Node trusts. */
export function authoritiesOf({ server }: Config): string | undefined {
  if (server["ca-file"].length === 0) return undefined;
  const system = (): string[] => process.getBuiltinModule("node:tls").getCACertificates("system");
  return server["ca-file"].flatMap((path) => (path === "" ? system() : readPem("server.ca-file", path))).join("\n");
}

export function keptKeyPath({ database }: Config): string {
  return join(database["kasp-db"], KEPT_KEY);
}

function readIdentity(config: Config): Identity {
  const { "cert-file": certFile, "key-file": keyFile } = config.server;
  const cert = certFile && readPem("server.cert-file", certFile);
  const path = keyFile ?? keptKeyPath(config);
  const key = readPem(keyFile ? "server.key-file" : "the server's key", path);
  if (cert !== undefined) return { cert, key };
  if (lastSelfSigned?.key !== key) lastSelfSigned = { cert: selfSigned(parsePrivateKey(key, path), "sheetbend"), key };
  return lastSelfSigned;
}

function makeIdentity(config: Config): Identity {
  const path = keptKeyPath(config);
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  // Ports are bound before the server gives up root, and the DNSSEC keys will go in the same directory.
  const owner = config.server.user && process.getuid?.() === 0 ? findAccount(config.server.user) : undefined;
  try {
    const firstMade = mkdirSync(dirname(path), { recursive: true, mode: 0o750 }) ?? path;
    const replacement = new Replacement(path);
    writeFileSync(replacement.temporary, privateKey.export({ type: "pkcs8", format: "pem" }), {
      mode: 0o600,
      flush: true,
    });
    // The key is in place at once, and nothing waits for its directory to reach the disk.
    replacement.install().catch(() => {});
    for (let made = path; owner && made.startsWith(firstMade); made = dirname(made))
      chownSync(made, owner.uid, owner.gid);
  } catch (error) {
    throw systemProblem(`cannot write the server's key ${path}`, error);
  }
  return readIdentity(config);
}

export function parsePrivateKey(pem: string | Buffer, path: string): KeyObject {
  const problem = { cause: `${path} holds no private key`, fix: "give a PEM file that has no passphrase" };
  return orRefuse(() => createPrivateKey(pem), problem);
}

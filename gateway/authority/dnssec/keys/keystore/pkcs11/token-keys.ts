import { hash, type KeyObject, randomBytes } from "node:crypto";
import { concatBytes, equalBytes } from "../../../../../../engine/bytes.ts";
import { type Algorithm, algorithmNumbered } from "../../../../../../engine/dnssec/keys/algorithms.ts";
import { readDnskey } from "../../../../../../engine/dnssec/keys/dnskey.ts";
import type { Key } from "../../../../../../engine/dnssec/keys/key.ts";
import { InputError } from "../../../../../../engine/problem.ts";
import { exportPublicKey, keyIdOf, rsaPublicKey } from "../../../../../zone/dnssec/public-key.ts";
import type { Secret } from "../../keyset.ts";
import type { KeptKey, PrivateKeys } from "../keystore.ts";
import { type Field, field } from "./cryptoki.ts";
import { type Session, Token } from "./token.ts";

const Attribute = {
  CLASS: 0,
  TOKEN: 1,
  PRIVATE: 2,
  LABEL: 3,
  VALUE: 0x11,
  KEY_TYPE: 0x100,
  ID: 0x102,
  SENSITIVE: 0x103,
  SIGN: 0x108,
  VERIFY: 0x10a,
  MODULUS: 0x120,
  MODULUS_BITS: 0x121,
  PUBLIC_EXPONENT: 0x122,
  EXTRACTABLE: 0x162,
  EC_PARAMS: 0x180,
  EC_POINT: 0x181,
} as const;
/** The attribute for each private member of an RSA JWK. */
const RSA_SECRETS = { d: 0x123, p: 0x124, q: 0x125, dp: 0x126, dq: 0x127, qi: 0x128 } as const;
const ObjectClass = { PUBLIC: 2, PRIVATE: 3 } as const;
const KEY_TYPES = { rsa: 0, ecdsa: 3, eddsa: 0x40 };
const GENERATE = { rsa: 0, ecdsa: 0x1040, eddsa: 0x1055 };
const SIGN = { ecdsa: 0x1041, eddsa: 0x1057, rsa: { sha1: 0x06, sha256: 0x40, sha512: 0x42 } };
/** The curves' object identifiers in DER. */
const CURVES = {
  "P-256": "06082a8648ce3d030107",
  "P-384": "06052b81040022",
  Ed25519: "06032b6570",
  Ed448: "06032b6571",
};
/** CK_EDDSA_PARAMS with no prehash and no context, which Ed448 needs (PKCS#11 3.0 §2.3.14). */
const PURE_EDDSA = new Uint8Array(24);
const ID_BYTES = 20;
const UNCOMPRESSED_POINT = 4;
const OCTET_STRING = 4;

/** Keys on a PKCS#11 token. As with Knot, a key's id is its CKA_ID in hexadecimal. */
export class TokenKeys implements PrivateKeys {
  readonly #config: string;
  readonly #token: Token;
  readonly #labelled: boolean;

  constructor(config: string, labelled: boolean) {
    this.#config = config;
    this.#token = Token.open(config);
    this.#labelled = labelled;
  }

  async generate(algorithm: Algorithm, bits: number, label: string): Promise<KeptKey> {
    const id = randomBytes(ID_BYTES).toString("hex");
    const named = this.#labelled ? [field(Attribute.LABEL, Buffer.from(label))] : [];
    const shape =
      algorithm.family === "rsa"
        ? [field(Attribute.MODULUS_BITS, bits), field(Attribute.PUBLIC_EXPONENT, Uint8Array.of(1, 0, 1))]
        : [curveField(algorithm.curve)];
    const forPublic = [...publicTemplate(id), ...named, ...shape];
    this.#token.use((session) =>
      session.generatePair(GENERATE[algorithm.family], forPublic, [...privateTemplate(id), ...named]),
    );
    return { ...this.find(algorithm, id), borrowed: false };
  }

  async import(algorithm: Algorithm, key: KeyObject): Promise<KeptKey> {
    const publicKey = exportPublicKey(algorithm, key);
    const id = keyIdOf(key);
    const [forPublic, forPrivate] = keyMaterial(algorithm, key, publicKey);
    const type = field(Attribute.KEY_TYPE, KEY_TYPES[algorithm.family]);
    return this.#token.use((session) => {
      const borrowed = session.find(identity(ObjectClass.PRIVATE, id)) !== undefined;
      if (!borrowed) {
        session.create([...publicTemplate(id), type, ...forPublic]);
        session.create([...privateTemplate(id), type, ...forPrivate]);
      }
      return { id, publicKey, borrowed };
    });
  }

  find(algorithm: Algorithm, id: string): KeptKey {
    return this.#token.use((session) => {
      objectOf(session, ObjectClass.PRIVATE, id);
      const object = objectOf(session, ObjectClass.PUBLIC, id);
      const read = (type: number): Uint8Array => session.attribute(object, type);
      if (!equalBytes(read(Attribute.KEY_TYPE), field(0, KEY_TYPES[algorithm.family]).value ?? Uint8Array.of())) {
        throw new InputError({ cause: `key ${id} is not for ${algorithm.name}`, fix: "name the key's own algorithm" });
      }
      if (algorithm.family === "rsa") {
        return {
          id,
          publicKey: rsaPublicKey(read(Attribute.PUBLIC_EXPONENT), read(Attribute.MODULUS)),
          borrowed: true,
        };
      }
      // Tokens differ in whether they wrap the point in DER, but the coordinates come last either way.
      const length = algorithm.bits / (algorithm.family === "ecdsa" ? 4 : 8);
      const point = read(Attribute.EC_POINT);
      if (point.length < length || point.length > length + 3) {
        throw new InputError({ cause: `key ${id} is not on ${algorithm.curve}`, fix: "name the key's own algorithm" });
      }
      return { id, publicKey: point.slice(-length), borrowed: true };
    });
  }

  secretOf({ id, dnskey }: Key): Secret {
    const { algorithm, publicKey } = readDnskey(dnskey);
    if (equalBytes(this.find(algorithmNumbered(algorithm), id).publicKey, publicKey)) {
      return { backend: "pkcs11", config: this.#config, id, turns: this.#token.turns };
    }
    throw new InputError({ cause: `the token has another key under the id ${id}`, fix: "connect the right token" });
  }

  async remove(id: string): Promise<void> {
    this.#token.use((session) => {
      for (const kind of Object.values(ObjectClass)) {
        const object = session.find(identity(kind, id));
        if (object !== undefined) session.destroy(object);
      }
    });
  }
}

export function tokenSigner(
  { config, id, turns }: Secret & { backend: "pkcs11" },
  algorithm: Algorithm,
): (data: Uint8Array) => Uint8Array {
  const token = Token.open(config, turns);
  const mechanism = algorithm.family === "rsa" ? SIGN.rsa[algorithm.hash] : SIGN[algorithm.family];
  let known: number | undefined;
  return (data) =>
    token.use((session) => {
      const object = known ?? objectOf(session, ObjectClass.PRIVATE, id);
      // A failure may mean that the handle is stale, so it is kept only after a success.
      known = undefined;
      const signature = session.sign(
        mechanism,
        object,
        algorithm.family === "ecdsa" ? hash(algorithm.hash, data, "buffer") : data,
        algorithm.name === "ed448" ? PURE_EDDSA : undefined,
      );
      known = object;
      return signature;
    });
}

function identity(kind: number, id: string): Field[] {
  return [field(Attribute.CLASS, kind), field(Attribute.ID, Buffer.from(id, "hex"))];
}

function objectOf(session: Session, kind: number, id: string): number {
  const object = session.find(identity(kind, id));
  if (object !== undefined) return object;
  throw new InputError({
    cause: `the token has no ${kind === ObjectClass.PRIVATE ? "private" : "public"} key with the id ${id}`,
    fix: "check that the keystore's config names the right token and has its PIN",
  });
}

function publicTemplate(id: string): Field[] {
  const on = [Attribute.TOKEN, Attribute.VERIFY].map((type) => field(type, true));
  return [...identity(ObjectClass.PUBLIC, id), ...on, field(Attribute.PRIVATE, false)];
}

function privateTemplate(id: string): Field[] {
  const on = [Attribute.TOKEN, Attribute.PRIVATE, Attribute.SENSITIVE, Attribute.SIGN].map((type) => field(type, true));
  return [...identity(ObjectClass.PRIVATE, id), ...on, field(Attribute.EXTRACTABLE, false)];
}

function curveField(curve: keyof typeof CURVES): Field {
  return field(Attribute.EC_PARAMS, Buffer.from(CURVES[curve], "hex"));
}

function keyMaterial(algorithm: Algorithm, key: KeyObject, publicKey: Uint8Array): [Field[], Field[]] {
  const jwk = key.export({ format: "jwk" });
  const member = (type: number, name: string): Field => field(type, Buffer.from(String(jwk[name]), "base64url"));
  if (algorithm.family === "rsa") {
    const open = [member(Attribute.MODULUS, "n"), member(Attribute.PUBLIC_EXPONENT, "e")];
    return [open, [...open, ...Object.entries(RSA_SECRETS).map(([name, type]) => member(type, name))]];
  }
  const point = algorithm.family === "ecdsa" ? concatBytes([Uint8Array.of(UNCOMPRESSED_POINT), publicKey]) : publicKey;
  const wrapped = concatBytes([Uint8Array.of(OCTET_STRING, point.length), point]);
  const curve = curveField(algorithm.curve);
  return [
    [curve, field(Attribute.EC_POINT, wrapped)],
    [curve, member(Attribute.VALUE, "d")],
  ];
}

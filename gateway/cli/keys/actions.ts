// What each verb of `sheetbend keys` does. It returns the lines to print.

import { hash } from "node:crypto";
import { fromHex, toHex } from "../../../engine/bytes.ts";
import { algorithmNamed, algorithmNumbered, sizeRange } from "../../../engine/dnssec/keys/algorithms.ts";
import { dnskeyRdata, KeyFlag, readDnskey } from "../../../engine/dnssec/keys/dnskey.ts";
import { type Key, phaseOf, withTimers } from "../../../engine/dnssec/keys/key.ts";
import { parseName } from "../../../engine/name.ts";
import { InputError } from "../../../engine/problem.ts";
import { Type } from "../../../engine/protocol.ts";
import { formatRdata } from "../../../engine/records/rdata.ts";
import { dnskeyOf } from "../../authority/dnssec/keys/apex-records.ts";
import { KeyRing, keyFrom } from "../../authority/dnssec/keys/key-ring.ts";
import { readPrivateKey } from "../../authority/dnssec/keys/keystore/pem.ts";
import {
  checkResponse,
  pregenerate,
  signingRequest,
  signRequest,
} from "../../authority/dnssec/keys/offline/ceremony.ts";
import { formatSets, readSets } from "../../authority/dnssec/keys/offline/files.ts";
import { dsTexts } from "../../authority/dnssec/keys/timeline.ts";
import { parseTime } from "../../authority/dnssec/keys/times.ts";
import type { ZoneKeys } from "../../authority/dnssec/keys/zone-keys.ts";
import {
  checkOrder,
  checkRole,
  checkUnscheduled,
  findKey,
  isScheduled,
  parseAttributes,
  purposeOf,
} from "./attributes.ts";
import { bindPaths, readBindDnskey, readBindSecret } from "./bind-key.ts";
import type { Call } from "./call.ts";
import { asCaller } from "./identity.ts";
import { listKeys } from "./list.ts";
import { localSerial, masterSerial } from "./serials.ts";
import type { Verb } from "./verbs.ts";

const OK = ["OK"];

export const ACTIONS: Record<Verb, (call: Call) => string[] | Promise<string[]>> = {
  list: ({ ring, args: [times], now, style }) => listKeys(ring, times, now, style),

  async generate({ ring, args, now, config, style }) {
    const { policy } = ring;
    const attributes = parseAttributes(args, now);
    const purpose = purposeOf(attributes, now, style);
    const { addtopolicy, forLater } = attributes;
    if (addtopolicy !== undefined && !(purpose.ksk && config.policy.has(addtopolicy))) {
      throw new InputError({
        cause: "addtopolicy takes a KSK and a policy of the config",
        fix: "add ksk=yes, or correct the id",
      });
    }
    const { algorithm = algorithmNamed(policy.algorithm) } = attributes;
    const usual = algorithm.name === policy.algorithm ? policy[purpose.ksk ? "ksk-size" : "zsk-size"] : algorithm.bits;
    const { size = usual } = attributes;
    const [least, most] = sizeRange(algorithm);
    if (!Number.isInteger(size) || size < least || size > most) {
      const fix = least === most ? "leave the size out" : `write ${least} to ${most}`;
      throw new InputError({ cause: `${algorithm.name} has no keys of that size`, fix });
    }
    const startsAfresh =
      purpose.ksk && !forLater && !ring.keys.some((key) => key.ksk && phaseOf(key, now) === "active");
    const key = await ring.generate(algorithm, size, purpose);
    await ring.add(key, startsAfresh ? { afreshAt: now } : {});
    if (addtopolicy !== undefined) await ring.database.setSharedKsk(addtopolicy, key);
    return [key.id];
  },

  async set({ ring, args: [spec, ...words], now, style }) {
    const key = findKey(ring, spec, now);
    const { timers, ksk = key.ksk, zsk = key.zsk, forLater, ...fixed } = parseAttributes(words, now);
    for (const name of Object.keys(fixed)) {
      throw new InputError({ cause: `a key's ${name} cannot change`, fix: "generate another key" });
    }
    const changed = {
      ...withTimers(key, timers),
      ksk,
      zsk,
      forLater: (forLater ?? (key.forLater && !isScheduled(timers))) || undefined,
    };
    checkRole(changed);
    checkOrder(changed.timers, style);
    if (changed.forLater) checkUnscheduled(changed.timers);
    await ring.update({ keys: ring.keys.map((other) => (other === key ? changed : other)) });
    return OK;
  },

  async delete({ ring, args: [spec], now }) {
    await ring.delete([findKey(ring, spec, now)]);
    return OK;
  },

  async "del-all-old"({ ring, now, style }) {
    const old = ring.keys.filter((key) => phaseOf(key, now) === "removed");
    if (old.length > 0) await ring.delete(old);
    return style.asKeymgr ? OK : old.map(({ id }) => id);
  },

  ds: (call) =>
    chosen(call)
      .flatMap((key) => dsTexts(call.ring.origin, key))
      .map((ds) => `${call.ring.name} DS ${call.style.asKeymgr ? ds.toLowerCase() : ds}`),

  dnskey: (call) =>
    chosen(call).map((key) => `${call.ring.name} DNSKEY ${formatRdata(Type.DNSKEY, dnskeyOf(key, call.now))}`),

  async "import-pem"({ ring, args: [path, ...words], now, style }) {
    const { algorithm = algorithmNamed(ring.policy.algorithm), ...attributes } = parseAttributes(words, now);
    const purpose = purposeOf(attributes, now, style);
    const kept = await (await ring.keystore(purpose)).import(
      algorithm,
      asCaller(() => readPrivateKey(path)),
    );
    return added(ring, keyFrom(kept, algorithm, purpose));
  },

  async "import-pkcs11"({ ring, args: [id, ...words], now, style }) {
    if (!ring.policy.keystore.some(({ backend }) => backend === "pkcs11")) {
      throw new InputError({ cause: "the zone's keystore is not a token", fix: "give it `backend: pkcs11`" });
    }
    if (!fromHex(id)?.length)
      throw new InputError({ cause: `"${id}" is not a key's id`, fix: "write it in hexadecimal" });
    const { algorithm = algorithmNamed(ring.policy.algorithm), ...attributes } = parseAttributes(words, now);
    const kept = (await ring.keystore()).find(algorithm, id.toLowerCase());
    return added(ring, keyFrom(kept, algorithm, purposeOf(attributes, now, style)));
  },

  async "import-bind"({ ring, args: [path], now }) {
    const { publicPath, privatePath } = bindPaths(path);
    const dnskey = asCaller(() => readBindDnskey(publicPath, ring.origin));
    const { flags, algorithm, publicKey } = readDnskey(dnskey);
    const { key, timers } = asCaller(() => readBindSecret(privatePath, dnskey, now));
    const ksk = (flags & KeyFlag.SEP) !== 0;
    const { id, borrowed } = await (await ring.keystore({ ksk })).import(algorithmNumbered(algorithm), key);
    const unrevoked = dnskeyRdata(flags & ~KeyFlag.REVOKE, algorithm, publicKey);
    return added(ring, { id, dnskey: unrevoked, ksk, zsk: !ksk, publicOnly: false, borrowed, timers });
  },

  "import-pub"({ ring, args: [path], now }) {
    const dnskey = asCaller(() => readBindDnskey(bindPaths(path).publicPath, ring.origin));
    const ksk = (readDnskey(dnskey).flags & KeyFlag.SEP) !== 0;
    const timers = { created: now, publish: now };
    return added(ring, { id: hash("sha1", dnskey), dnskey, ksk, zsk: !ksk, publicOnly: true, borrowed: true, timers });
  },

  share({ ring, args: [spec, from], now }) {
    return added(ring, findKey(new KeyRing(ring.database, parseName(from), ring.policy), spec, now));
  },

  async "nsec3-salt"({ ring, args: [text], now, style }) {
    if (text === undefined) {
      const salt = toHex(ring.state.salt?.value ?? Uint8Array.of()) || "-";
      return [style.asKeymgr ? `Current salt: ${salt.toUpperCase()}` : salt];
    }
    const value = text === "-" ? Uint8Array.of() : fromHex(text);
    const length = ring.policy["nsec3-salt-length"];
    if (value?.length !== length) {
      const fix = `write ${length === 0 ? "-" : `${2 * length} hexadecimal digits`}, or change nsec3-salt-length`;
      throw new InputError({ cause: `"${text}" is not a salt of ${length} bytes`, fix });
    }
    await ring.update({ salt: { value, created: now } });
    return OK;
  },

  "local-serial": localSerial,
  "master-serial": masterSerial,

  async pregenerate(call) {
    await pregenerate(call.ring, ...period(call, call.now), call.now);
    return OK;
  },

  "generate-ksr"(call) {
    const { ring, now } = call;
    const request = signingRequest(ring, ...period(call, ring.state.offline?.at(-1)?.from ?? now));
    return formatSets("KeySigningRequest", request, now);
  },

  async "sign-ksr"({ ring, args: [path], now }) {
    const request = asCaller(() => readSets("KeySigningRequest", path, ring.origin));
    return formatSets("SignedKeyResponse", await signRequest(ring, request), now);
  },

  "validate-skr"({ ring, args: [path] }) {
    const response = asCaller(() => readSets("SignedKeyResponse", path, ring.origin));
    checkResponse(ring.origin, response);
    return OK;
  },

  async "import-skr"({ ring, args: [path] }) {
    const response = asCaller(() => readSets("SignedKeyResponse", path, ring.origin));
    checkResponse(ring.origin, response);
    const earlier = ring.state.offline?.filter(({ from }) => from < response[0].from) ?? [];
    await ring.update({ offline: [...earlier, ...response] });
    return OK;
  },

  "show-offline"({ ring, args: [first, last = "0"], now }) {
    const [start, end] = [(first && parseTime(first, now)) || 0, parseTime(last, now) ?? Infinity];
    const sets = ring.state.offline ?? [];
    const inUse = sets.filter(({ from }, index) => from <= end && (sets.at(index + 1)?.from ?? Infinity) > start);
    return formatSets("SignedKeyResponse", inUse, now);
  },

  async "del-offline"({ ring, args: [first, last], now }) {
    const [start, end] = [parseTime(first, now) ?? 0, parseTime(last, now) ?? Infinity];
    await ring.update({ offline: ring.state.offline?.filter(({ from }) => from < start || from > end) });
    return OK;
  },
};

async function added(ring: KeyRing, key: Key, also?: Partial<ZoneKeys>): Promise<string[]> {
  await ring.add(key, also);
  return [key.id];
}

/** The key that is named, or else every KSK that has not left the zone. */
function chosen({ ring, args: [spec], now }: Call): Key[] {
  if (spec !== undefined) return [findKey(ring, spec, now)];
  const ksks = ring.keys.filter((key) => key.ksk && phaseOf(key, now) !== "removed");
  if (ksks.length > 0) return ksks;
  const fix = ring.policy["offline-ksk"] ? "with offline-ksk, ask where the KSK is" : "sign the zone, or generate one";
  throw new InputError({ cause: `${ring.name} has no KSK here`, fix });
}

/** From the arguments [FROM] TO. */
function period({ args, now }: Call, usualStart: number): [from: number, to: number] {
  const times = args.map((text) => parseTime(text, now));
  const [from, to] = times.length > 1 ? times : [usualStart, times[0]];
  if (from !== undefined && to !== undefined && from <= to) return [from, to];
  throw new InputError({
    cause: "the period has no start or end, or ends before it starts",
    fix: "write one like +0 +6mo",
  });
}

// The C interface of a PKCS#11 library (version 2.40), as far as we use it.

import koffi from "koffi";
import { InputError, messageOf } from "../../../../../../engine/problem.ts";

const ULONG = "unsigned long";
const POINTER = "void *";
const OUT_ULONG = koffi.inout(koffi.pointer(ULONG));
/** CK_ATTRIBUTE and CK_MECHANISM have one layout. */
const FIELD = koffi.struct({ type: ULONG, value: POINTER, length: ULONG });
const FIELDS = koffi.pointer(FIELD);
const INITIALIZE_ARGUMENTS = koffi.struct({ mutexes: koffi.array(POINTER, 4), flags: ULONG, reserved: POINTER });
const OS_LOCKING_OK = 2;

/** A function's place in CK_FUNCTION_LIST, and its parameters, whose type koffi does not export. */
type Signature = [place: number, ...parameters: Parameters<typeof koffi.inout>[0][]];
const signatures = <Name extends string>(table: Record<Name, Signature>): Record<Name, Signature> => table;

const FUNCTIONS = signatures({
  C_Initialize: [0, koffi.pointer(INITIALIZE_ARGUMENTS)],
  C_GetSlotList: [4, "uint8_t", OUT_ULONG, OUT_ULONG],
  C_GetTokenInfo: [6, ULONG, POINTER],
  C_OpenSession: [12, ULONG, ULONG, POINTER, POINTER, OUT_ULONG],
  C_CloseSession: [13, ULONG],
  C_Login: [18, ULONG, ULONG, POINTER, ULONG],
  C_CreateObject: [20, ULONG, FIELDS, ULONG, OUT_ULONG],
  C_DestroyObject: [22, ULONG, ULONG],
  C_GetAttributeValue: [24, ULONG, ULONG, koffi.inout(FIELDS), ULONG],
  C_FindObjectsInit: [26, ULONG, FIELDS, ULONG],
  C_FindObjects: [27, ULONG, OUT_ULONG, ULONG, OUT_ULONG],
  C_FindObjectsFinal: [28, ULONG],
  C_SignInit: [42, ULONG, FIELDS, ULONG],
  C_Sign: [43, ULONG, POINTER, ULONG, POINTER, OUT_ULONG],
  C_GenerateKeyPair: [59, ULONG, FIELDS, FIELDS, ULONG, FIELDS, ULONG, OUT_ULONG, OUT_ULONG],
});
type FunctionName = keyof typeof FUNCTIONS;

export const Status = {
  OK: 0,
  PIN_INCORRECT: 0xa0,
  SESSION_COUNT: 0xb1,
  ALREADY_LOGGED_IN: 0x100,
  ALREADY_INITIALIZED: 0x191,
} as const;

export class TokenError extends InputError {
  status: number = Status.OK;
}

const EXPLANATIONS: Record<number, [cause: string, fix: string] | undefined> = {
  112: ["the token does not offer this algorithm", "choose another algorithm in the policy"],
  160: ["the PIN is wrong", "correct it in the keystore's config"],
  164: ["the PIN is locked", "unlock it with the token's own tools"],
  177: ["the token allows no more sessions", "end other programs' sessions, or lower signing-threads"],
  179: ["the token keeps dropping its sessions", "check the token and the way to it"],
  224: ["the token is not present", "connect it"],
  257: ["the token wants a PIN", "add pin-value or pin-source to the keystore's config"],
};

export interface Field {
  readonly type: number;
  readonly value: Uint8Array | null;
  readonly length: number;
}

export function field(type: number, given?: Uint8Array | number | boolean): Field {
  if (typeof given === "boolean") return field(type, Uint8Array.of(Number(given)));
  if (typeof given !== "number") return { type, value: given ?? null, length: given?.length ?? 0 };
  const word = koffi.sizeof(ULONG) === 8 ? BigUint64Array.of(BigInt(given)) : Uint32Array.of(given);
  return field(type, new Uint8Array(word.buffer));
}

export function failure(name: FunctionName, status: number): InputError {
  const [cause, fix] = EXPLANATIONS[status] ?? [`${name} gave 0x${status.toString(16)}`, "check the token"];
  return Object.assign(new TokenError({ cause: `PKCS#11: ${cause}`, fix }), { status });
}

export class Cryptoki {
  /** Held because koffi unloads a library that nothing refers to. */
  readonly library: ReturnType<typeof koffi.load>;
  readonly #functions = new Map<string, (...args: unknown[]) => number | bigint>();

  constructor(path: string) {
    const list = [null];
    try {
      this.library = koffi.load(path);
      this.library.func("C_GetFunctionList", ULONG, [koffi.out(koffi.pointer(POINTER))])(list);
      if (list[0] === null) throw new Error("it has no functions");
    } catch (error) {
      throw new InputError({
        cause: `cannot load the PKCS#11 library ${path}: ${messageOf(error)}`,
        fix: "install it, or correct the path in the keystore's config",
      });
    }
    for (const [name, [index, ...parameters]] of Object.entries(FUNCTIONS)) {
      // The list begins with a version, padded to the size of a pointer.
      const address = koffi.decode(list[0], (index + 1) * koffi.sizeof(POINTER), POINTER);
      this.#functions.set(name, koffi.decode(address, koffi.proto(ULONG, parameters)));
    }
    const settings = { mutexes: [null, null, null, null], flags: OS_LOCKING_OK, reserved: null };
    const status = this.attempt("C_Initialize", settings);
    // Our threads share the library, so another may have been first.
    if (status !== Status.OK && status !== Status.ALREADY_INITIALIZED) throw failure("C_Initialize", status);
  }

  attempt(name: FunctionName, ...args: unknown[]): number {
    return Number(this.#functions.get(name)?.(...args));
  }

  call(name: FunctionName, ...args: unknown[]): void {
    const status = this.attempt(name, ...args);
    if (status !== Status.OK) throw failure(name, status);
  }
}

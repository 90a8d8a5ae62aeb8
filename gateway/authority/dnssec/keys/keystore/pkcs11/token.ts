import { isMainThread } from "node:worker_threads";
import { InputError } from "../../../../../../engine/problem.ts";
import { parseTokenAddress, pinOf, type TokenAddress } from "./address.ts";
import { Cryptoki, type Field, failure, field, Status, TokenError } from "./cryptoki.ts";

const SERIAL_READ_WRITE_SESSION = 6;
const USER = 1;
const MAX_SLOTS = 256;
/** Room for a signature or an attribute of the largest RSA key. */
const MAX_VALUE_BYTES = 2048;
const TOKEN_INFO_BYTES = 512;
/** Where CK_TOKEN_INFO has what a URI may ask for. */
const TOKEN_FIELDS = { token: [0, 32], manufacturer: [32, 64], model: [64, 80], serial: [80, 96] };

/** A private key's handle ends with the login. */
const STALE_HANDLE: readonly number[] = [0x60, 0x82];
/** The session or the login is gone, and a new one may do. */
const LOST_SESSION: readonly number[] = [0xb0, 0xb3, 0x101];
const TRIES = 4;
/** How long a thread keeps a session that others may be waiting for. */
const TURN_MS = 100;
/** For a session that one of our threads holds, and for one that another program does. */
const [OWN_WAIT_MS, FOREIGN_WAIT_MS] = isMainThread ? [2000, 100] : [10_000, 10_000];
const POLL_MS = 1;
const PAUSE = new Int32Array(new SharedArrayBuffer(4));
/** The places in `Token.turns`. */
const [SESSIONS_IN_USE, MAIN_THREAD_WAITS] = [0, 1];

const tokens = new Map<string, Token>();

export class Token {
  /** Shared by the threads that use this token. */
  readonly turns: Int32Array;
  readonly #address: TokenAddress;
  readonly #cryptoki: Cryptoki;
  #slot: number | undefined;
  #turn: { session: number; ends: number } | undefined;
  #keptSession: number | undefined;
  /** A token locks itself after a few wrong PINs, so none is tried twice. */
  #wrongPin: string | undefined;

  static open(config: string, turns?: Int32Array): Token {
    const token = tokens.get(config) ?? new Token(parseTokenAddress(config), turns);
    tokens.set(config, token);
    return token;
  }

  private constructor(address: TokenAddress, turns: Int32Array = new Int32Array(new SharedArrayBuffer(8))) {
    this.turns = turns;
    this.#address = address;
    this.#cryptoki = new Cryptoki(address.library);
  }

  /**
   * The login ends with the last session, and costs many signatures. So tasks that follow each other at once share a
   * session, and the main thread keeps one more if the token has one to spare. No other outlasts its thread's work,
   * because a signing thread ends without notice and would leave it open.
   */
  use<Result>(task: (session: Session) => Result): Result {
    this.#giveWay();
    for (let tries = 1; ; tries++) {
      try {
        return task(new Session(this.#cryptoki, this.#turn?.session ?? this.#beginTurn()));
      } catch (error) {
        const status = error instanceof TokenError ? error.status : Status.OK;
        if (!STALE_HANDLE.includes(status)) this.#endTurn();
        if (!(STALE_HANDLE.includes(status) || LOST_SESSION.includes(status)) || tries === TRIES) throw error;
      }
    }
  }

  #giveWay(): void {
    if (this.#turn === undefined) return;
    if (performance.now() < this.#turn.ends && Atomics.load(this.turns, MAIN_THREAD_WAITS) === 0) return;
    this.#endTurn();
    if (!isMainThread) Atomics.wait(PAUSE, 0, 0, 2 * POLL_MS);
  }

  #beginTurn(): number {
    const session = this.#awaitSession();
    this.#turn = { session, ends: performance.now() + TURN_MS };
    Atomics.add(this.turns, SESSIONS_IN_USE, 1);
    queueMicrotask(() => this.#endTurn());
    if (this.#logIn(session) && isMainThread) {
      if (this.#keptSession !== undefined) this.#cryptoki.attempt("C_CloseSession", this.#keptSession);
      this.#keptSession = this.#openSession();
    }
    return session;
  }

  #endTurn(): void {
    if (this.#turn === undefined) return;
    this.#cryptoki.attempt("C_CloseSession", this.#turn.session);
    this.#turn = undefined;
    Atomics.sub(this.turns, SESSIONS_IN_USE, 1);
  }

  /** The main thread goes first, since clients wait while it does. */
  #awaitSession(): number {
    const began = performance.now();
    let patience = FOREIGN_WAIT_MS;
    try {
      for (;;) {
        if (!isMainThread) Atomics.wait(this.turns, MAIN_THREAD_WAITS, 1);
        const isLastTry = performance.now() - began > patience;
        const session = this.#openSession();
        if (session !== undefined) return session;
        if (isLastTry) throw failure("C_OpenSession", Status.SESSION_COUNT);
        if (isMainThread) Atomics.store(this.turns, MAIN_THREAD_WAITS, 1);
        if (Atomics.load(this.turns, SESSIONS_IN_USE) > 0) patience = OWN_WAIT_MS;
        Atomics.wait(PAUSE, 0, 0, POLL_MS);
      }
    } finally {
      if (isMainThread && Atomics.exchange(this.turns, MAIN_THREAD_WAITS, 0) === 1) {
        Atomics.notify(this.turns, MAIN_THREAD_WAITS);
      }
    }
  }

  /** Undefined when the token has none to spare. */
  #openSession(): number | undefined {
    const slot = this.#slot ?? this.#findSlot();
    const handle = [0];
    // A token that has been away may come back in another slot.
    this.#slot = undefined;
    const status = this.#cryptoki.attempt("C_OpenSession", slot, SERIAL_READ_WRITE_SESSION, null, null, handle);
    if (status !== Status.OK && status !== Status.SESSION_COUNT) throw failure("C_OpenSession", status);
    this.#slot = slot;
    return status === Status.OK ? handle[0] : undefined;
  }

  /** Returns whether that was needed. */
  #logIn(session: number): boolean {
    const pin = pinOf(this.#address);
    if (pin === undefined) return false;
    const bytes = Buffer.from(pin);
    const status =
      pin === this.#wrongPin
        ? Status.PIN_INCORRECT
        : this.#cryptoki.attempt("C_Login", session, USER, bytes, bytes.length);
    if (status === Status.PIN_INCORRECT) this.#wrongPin = pin;
    if (status !== Status.OK && status !== Status.ALREADY_LOGGED_IN) throw failure("C_Login", status);
    return status === Status.OK;
  }

  #findSlot(): number {
    const slots = new Array<number>(MAX_SLOTS).fill(0);
    const count = [MAX_SLOTS];
    this.#cryptoki.call("C_GetSlotList", 1, slots, count);
    const { attributes, library } = this.#address;
    const found = slots.slice(0, count[0]).find((slot) => {
      const info = Buffer.alloc(TOKEN_INFO_BYTES);
      if (this.#cryptoki.attempt("C_GetTokenInfo", slot, info) !== Status.OK) return false;
      const has = (name: string, value: string): boolean => (attributes.get(name) ?? value) === value;
      return (
        has("slot-id", String(slot)) &&
        Object.entries(TOKEN_FIELDS).every(([name, [start, end]]) =>
          has(name, info.toString("utf8", start, end).trimEnd()),
        )
      );
    });
    if (found !== undefined) return found;
    throw new InputError({
      cause: `PKCS#11: ${library} has no token that the keystore's config describes`,
      fix: "connect the token, or correct its name",
    });
  }
}

export class Session {
  readonly #cryptoki: Cryptoki;
  readonly #handle: number;

  constructor(cryptoki: Cryptoki, handle: number) {
    this.#cryptoki = cryptoki;
    this.#handle = handle;
  }

  /** The first object with these attributes. */
  find(template: Field[]): number | undefined {
    const [object, count] = [[0], [0]];
    this.#cryptoki.call("C_FindObjectsInit", this.#handle, template, template.length);
    this.#cryptoki.call("C_FindObjects", this.#handle, object, 1, count);
    this.#cryptoki.call("C_FindObjectsFinal", this.#handle);
    return count[0] > 0 ? object[0] : undefined;
  }

  attribute(object: number, type: number): Uint8Array {
    const value = new Uint8Array(MAX_VALUE_BYTES);
    const wanted = field(type, value);
    this.#cryptoki.call("C_GetAttributeValue", this.#handle, object, wanted, 1);
    return value.slice(0, wanted.length);
  }

  create(template: Field[]): void {
    this.#cryptoki.call("C_CreateObject", this.#handle, template, template.length, [0]);
  }

  destroy(object: number): void {
    this.#cryptoki.call("C_DestroyObject", this.#handle, object);
  }

  generatePair(mechanism: number, forPublic: Field[], forPrivate: Field[]): void {
    const templates = [forPublic, forPublic.length, forPrivate, forPrivate.length];
    this.#cryptoki.call("C_GenerateKeyPair", this.#handle, field(mechanism), ...templates, [0], [0]);
  }

  /** With a `parameter` that the token refuses, it signs without. */
  sign(mechanism: number, key: number, data: Uint8Array, parameter?: Uint8Array): Uint8Array {
    const signature = new Uint8Array(MAX_VALUE_BYTES);
    const length = [signature.length];
    const status = parameter && this.#cryptoki.attempt("C_SignInit", this.#handle, field(mechanism, parameter), key);
    if (status !== Status.OK) this.#cryptoki.call("C_SignInit", this.#handle, field(mechanism), key);
    this.#cryptoki.call("C_Sign", this.#handle, data, data.length, signature, length);
    return signature.slice(0, length[0]);
  }
}

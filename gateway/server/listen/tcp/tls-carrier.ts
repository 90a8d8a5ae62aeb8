import type { Client } from "../../../../engine/answer/snapshot.ts";
import type { TlsSession } from "../../../platform/tls/openssl.ts";
import type { Carrier, CarrierReader } from "../carrier.ts";

/** TLS over another carrier. To its reader, a handshake is a silence. */
export class TlsCarrier implements Carrier, CarrierReader {
  readonly #beneath: Carrier;
  readonly #session: TlsSession;
  readonly #client: Client;
  #reader: CarrierReader | undefined;
  #isEstablished = false;

  /** The client is given its certificate and TLS version once they are known. */
  constructor(beneath: Carrier, session: TlsSession, client: Client) {
    this.#beneath = beneath;
    this.#session = session;
    this.#client = client;
  }

  /** False once the session has been freed. */
  get writable(): boolean {
    return this.#beneath.writable;
  }

  get isFull(): boolean {
    return this.#beneath.isFull;
  }

  start(reader: CarrierReader): void {
    this.#reader = reader;
    this.#beneath.start(this);
  }

  setReading(isWanted: boolean): void {
    this.#beneath.setReading(isWanted && this.#session.state !== "ended");
  }

  write(bytes: Uint8Array): void {
    if (!this.writable) return;
    this.#session.encrypt(bytes);
    this.#flush(this.#session.takeOutput());
  }

  end(): void {
    this.close();
  }

  close(): void {
    if (!this.writable) return;
    this.#session.notifyClose();
    this.#flush(this.#session.takeOutput());
    this.#beneath.close();
  }

  received(bytes: Uint8Array): void {
    const session = this.#session;
    const plain = session.decrypt(bytes);
    const answer = session.takeOutput();
    // A client that makes TLS itself reply, and does not read, would have those replies pile up.
    if (answer !== undefined && this.isFull) return this.#beneath.close();
    this.#flush(answer);
    if (!this.writable || session.state === "handshake") return;
    if (!this.#isEstablished) this.#establish();
    if (plain.length > 0) this.#reader?.received(plain);
    if (session.state === "ended") this.#reader?.ended();
  }

  ended(): void {
    this.#reader?.ended();
  }

  drained(): void {
    if (this.#isEstablished) this.#reader?.drained();
  }

  closed(): void {
    this.#session.free();
    this.#reader?.closed();
  }

  #establish(): void {
    this.#isEstablished = true;
    // What access rules for transfers look at (RFC 9103 §7.2, §9.3.3).
    Object.assign(this.#client, this.#session.peer());
    // The wait for a first query starts now.
    this.#reader?.drained();
  }

  #flush(output: Uint8Array | undefined): void {
    if (output !== undefined) this.#beneath.write(output);
    if (this.#session.state === "failed") this.#beneath.close();
  }
}

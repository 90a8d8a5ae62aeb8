import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect, isIPv6, type Socket } from "node:net";

export interface Target {
  readonly port: number;
  /** 127.0.0.1 unless given. */
  readonly host?: string;
}

export interface ExchangeOptions {
  /** In milliseconds. Give a short one when silence is the expected reply. */
  timeout?: number;
  /** The source address, such as 127.0.0.2. */
  from?: string;
}

const PATIENCE_MS = 10_000;

/** Sends one datagram. `undefined` means silence or a closed port. */
export function exchangeUdp(
  { host = "127.0.0.1", port }: Target,
  message: Uint8Array,
  { timeout = PATIENCE_MS, from }: ExchangeOptions = {},
): Promise<Buffer | undefined> {
  return new Promise((resolve, reject) => {
    const socket = createSocket(isIPv6(host) ? "udp6" : "udp4");
    const timer = setTimeout(() => socket.close(), timeout);
    socket.on("close", () => {
      clearTimeout(timer);
      resolve(undefined);
    });
    socket.on("message", (reply) => {
      resolve(reply);
      socket.close();
    });
    socket.on("error", (error: NodeJS.ErrnoException) => {
      if (error.code !== "ECONNREFUSED") reject(error);
      socket.close();
    });
    // Connected, so that a reply from any other address is not taken for the answer.
    socket.bind({ address: from }, () => socket.connect(port, host, () => socket.send(message)));
  });
}

/** Sends one message on a new connection. `undefined` means that the server hung up or stayed silent. */
export async function exchangeTcp(target: Target, message: Uint8Array, options?: ExchangeOptions) {
  const connection = await TcpConnection.open(target, options);
  connection.send(message);
  return connection.receive().finally(() => connection.close());
}

/** POSTs one message (RFC 8484 §4.1). Any status but 200 is an error. */
export async function exchangeDoh(url: string | URL, message: Uint8Array, options: ExchangeOptions = {}) {
  const response = await fetch(url, {
    method: "POST",
    headers: { "content-type": "application/dns-message" },
    body: message,
    signal: AbortSignal.timeout(options.timeout ?? PATIENCE_MS),
  });
  if (response.status !== 200) throw new Error(`${url} replied ${response.status}: ${await response.text()}`);
  return Buffer.from(await response.arrayBuffer());
}

/** RFC 1035 §4.2.2: on a stream, each message follows its length. */
export function framed(message: Uint8Array): Buffer {
  return Buffer.concat([Uint8Array.of(message.length >> 8, message.length), message]);
}

/** A stream of messages, for pipelining and transfers. The constructor also takes a TLS or Unix socket. */
export class TcpConnection {
  readonly socket: Socket;
  readonly #chunks: AsyncIterator<Buffer>;
  readonly #timeout: number;
  #unread = Buffer.alloc(0);

  static async open({ host = "127.0.0.1", port }: Target, { timeout, from }: ExchangeOptions = {}) {
    const socket = connect({ host, port, localAddress: from, noDelay: true });
    await once(socket, "connect");
    return new TcpConnection(socket, timeout);
  }

  constructor(socket: Socket, timeout = PATIENCE_MS) {
    // A reset shows as the end of the stream.
    this.socket = socket.on("error", () => {});
    this.#chunks = socket[Symbol.asyncIterator]();
    this.#timeout = timeout;
  }

  send(...messages: Uint8Array[]): void {
    this.socket.write(Buffer.concat(messages.map(framed)));
  }

  /** The next message, or `undefined` once the connection has ended. Silence past the timeout ends it. */
  async receive(): Promise<Buffer | undefined> {
    while (this.#unread.length < 2 || this.#unread.length < 2 + this.#unread.readUInt16BE(0)) {
      const timer = setTimeout(() => this.close(), this.#timeout);
      const { value } = await this.#chunks.next().catch(() => ({ value: undefined }));
      clearTimeout(timer);
      if (!value) return undefined;
      this.#unread = Buffer.concat([this.#unread, value]);
    }
    const message = this.#unread.subarray(2, 2 + this.#unread.readUInt16BE(0));
    this.#unread = this.#unread.subarray(2 + message.length);
    return message;
  }

  close(): void {
    this.socket.destroy();
  }
}

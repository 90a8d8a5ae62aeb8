import type { Address } from "../../../engine/address.ts";
import { addressOf } from "../linux/calls.ts";
import { BufferControl, controlBuffer, declare, newBuffer, type Pointer } from "../tls/openssl-context.ts";

const queueMethod = declare<Pointer>("void *BIO_s_dgram_mem()");
const putMessage = declare("int BIO_sendmmsg(void *, void *, size_t, size_t, uint64_t, void *)");
const takeMessage = declare("int BIO_recvmmsg(void *, void *, size_t, size_t, uint64_t, void *)");
const newAddress = declare<Pointer>("void *BIO_ADDR_new()");
const setAddress = declare("int BIO_ADDR_rawmake(void *, int, void *, size_t, unsigned short)");
const readAddress = declare("int BIO_ADDR_rawaddress(void *, void *, void *)");
const portOf = declare("unsigned short BIO_ADDR_rawport(void *)");

const QueueControl = { KEEP_SOURCE: 84, SET_CAPABILITIES: 87 } as const;
const ALL_ADDRESSES = 0b1111;
const AF_INET = 2;
const AF_INET6 = ({ darwin: 30, freebsd: 28, win32: 23 } as Record<string, number>)[process.platform] ?? 10;
/** OpenSSL reads no longer ones, and a peer sends those only to probe the path (RFC 9000 §14.3). */
const MAX_DATAGRAM_BYTES = 1500;

// A BIO_MSG, in 64-bit words. A queue hands each address over as the other one: what we put in as `local` is the
// peer to OpenSSL, and the peer that OpenSSL sends to comes out as `local`.
const Field = { DATA: 0, LENGTH: 1, PEER: 2, LOCAL: 3, FLAGS: 4 } as const;
const message = new BigUint64Array(new ArrayBuffer(8 * Object.keys(Field).length));
const payload = new Uint8Array(new ArrayBuffer(MAX_DATAGRAM_BYTES));
const count = new BigUint64Array(1);
const place = newAddress();
message[Field.DATA] = addressOf(payload.buffer);
message[Field.LOCAL] = place;

export interface UdpPeer {
  readonly address: Address;
  readonly port: number;
}

/** Good until the next call to anything in this file. */
export function socketAddressOf({ address, port }: UdpPeer): Pointer {
  setAddress(place, address.length === 4 ? AF_INET : AF_INET6, address, address.length, swapBytes(port));
  return place;
}

/** Datagrams on their way to or from OpenSSL, each with its peer. It is freed with the session that it is given to. */
export class DatagramQueue {
  readonly handle = newBuffer(queueMethod());

  constructor() {
    controlBuffer(this.handle, QueueControl.SET_CAPABILITIES, ALL_ADDRESSES, null);
    controlBuffer(this.handle, QueueControl.KEEP_SOURCE, 1, null);
  }

  put(datagram: Uint8Array, from: UdpPeer): void {
    if (datagram.length > MAX_DATAGRAM_BYTES) return;
    payload.set(datagram);
    message[Field.LENGTH] = BigInt(datagram.length);
    socketAddressOf(from);
    putMessage(this.handle, message, message.byteLength, 1, 0, count);
  }

  take(): { datagram: Uint8Array; to: UdpPeer } | undefined {
    if (controlBuffer(this.handle, BufferControl.PENDING, 0, null) === 0) return undefined;
    message[Field.LENGTH] = BigInt(MAX_DATAGRAM_BYTES);
    if (takeMessage(this.handle, message, message.byteLength, 1, 0, count) !== 1) return undefined;
    const address = new Uint8Array(16);
    if (readAddress(place, address, count) !== 1) return this.take();
    return {
      datagram: Buffer.from(payload.subarray(0, Number(message[Field.LENGTH]))),
      to: { address: address.subarray(0, Number(count[0])), port: swapBytes(portOf(place)) },
    };
  }

  clear(): void {
    controlBuffer(this.handle, BufferControl.RESET, 0, null);
  }
}

function swapBytes(port: number): number {
  return ((port & 0xff) << 8) | (port >> 8);
}

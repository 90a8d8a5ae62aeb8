import { createHmac } from "node:crypto";
import type { TlsServerSettings } from "../../../platform/tls/openssl-context.ts";
import type { StreamContext } from "../listener.ts";
import type { StreamClients } from "../stream-clients.ts";
import { secureOptions } from "./certificate.ts";
import { DohServer } from "./doh-server.ts";
import { Handshakes } from "./handshakes.ts";

/** What serves the connections of `listen-tls` and `listen-https`. */
export class SecureListeners {
  readonly tls: Handshakes;
  readonly https: Handshakes;

  /** `threads` is how many have such listeners. */
  constructor(context: StreamContext, clients: StreamClients, threads: number) {
    const doh = new DohServer(context, clients, threads);
    this.tls = new Handshakes(context, clients, (socket) => {
      socket.allowHalfOpen = true;
      clients.accept(socket, "tls");
    });
    this.https = new Handshakes(context, clients, (socket) => doh.accept(socket));
  }

  /** It must come before the first connection. */
  configure({ cert, key, ca, requestCert, ticketKeys }: TlsServerSettings): void {
    // Node takes fewer bytes than OpenSSL. A ticket of one listener is no good at the other.
    const keysFor = (use: string): Buffer => createHmac("sha384", ticketKeys).update(use).digest();
    const options = secureOptions(cert, key);
    const judgedByAcl = { ca, requestCert, rejectUnauthorized: false };
    this.tls.configure({ ...options, ...judgedByAcl, ticketKeys: keysFor("tls"), ALPNProtocols: ["dot"] });
    this.https.configure({ ...options, ticketKeys: keysFor("https"), ALPNProtocols: ["h2", "http/1.1"] });
  }
}

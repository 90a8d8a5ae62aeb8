import { QuicConnection } from "./quic/connection.ts";
import type { ClientOptions, MessageConnection, SocketServer } from "./server.ts";
import { StreamConnection } from "./stream-connection.ts";

export function openConnection(server: SocketServer, options: ClientOptions): Promise<MessageConnection> {
  return (server.transport === "quic" ? QuicConnection : StreamConnection).open(server, options);
}

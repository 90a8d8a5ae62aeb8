// Loopback servers that do what a test tells them, including what no real server would.

import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:net";
import dnsPacket from "dns-packet";
import { FrameReader, frame } from "../../engine/wire/stream.ts";
import { atEnd } from "../support/cleanup.ts";

export const host = "127.0.0.1";
export const ANSWER = { name: "www.example.org", type: "A", ttl: 300, data: "192.0.2.1" };

export function answerTo(query, changes = {}) {
  const { id, questions } = dnsPacket.decode(Buffer.from(query));
  return dnsPacket.encode({ id, type: "response", questions, answers: [ANSWER], ...changes });
}

/** `script(query, peer)` gives the datagrams to send back. */
export async function udpServer(script, port = 0) {
  const socket = createSocket("udp4").on("message", (query, peer) => {
    for (const reply of script(query, peer)) socket.send(reply, peer.port, peer.address);
  });
  await once(socket.bind(port, host), "listening");
  atEnd(() => socket.close());
  return { transport: "udp", host, port: socket.address().port };
}

/** A connection handler. `script(query, socket)` gives the messages to send back. */
export function framing(script) {
  return (socket) => {
    const reader = new FrameReader();
    socket.on("data", (chunk) => {
      for (const reply of reader.push(chunk).flatMap((query) => script(query, socket))) socket.write(frame(reply));
    });
  };
}

export async function tcpServer(onConnection, port = 0) {
  return { transport: "tcp", host, port: await listen(createServer(onConnection), port) };
}

export async function listen(server, port = 0) {
  server.on("connection", (socket) => {
    socket.on("error", () => {});
    atEnd(() => socket.destroy());
  });
  await once(server.listen(port, host), "listening");
  atEnd(() => void server.close());
  return server.address().port;
}

import { once } from "node:events";
import { expect, test } from "vitest";
import { frame } from "../../engine/wire/stream.ts";
import { StreamConnection } from "../../gateway/client/stream-connection.ts";
import { framing, tcpServer } from "./scripted-servers.ts";

const patient = { timeoutMs: 20_000 };
const open = async (onConnection, options = patient) => StreamConnection.open(await tcpServer(onConnection), options);

test("messages come one at a time, in order, and then the end", async () => {
  const connection = await open((socket) => socket.end(Uint8Array.of(0, 1, 7, 0, 1, 8)));
  const received = [await connection.receive(), await connection.receive(), await connection.receive()];
  expect(received).toEqual([Uint8Array.of(7), Uint8Array.of(8), undefined]);
  await expect(connection.send(Uint8Array.of(1))).rejects.toThrow("the connection is closed");
});

test("sending goes on while a receive waits", async () => {
  const connection = await open(framing((message) => [message]));
  const replies = Promise.all([connection.receive(), connection.receive()]);
  await Promise.all([connection.send(Uint8Array.of(1)), connection.send(Uint8Array.of(2))]);
  expect(await replies).toEqual([Uint8Array.of(1), Uint8Array.of(2)]);
});

test("whole messages are delivered before a cut-off one is reported", async () => {
  const connection = await open((socket) => socket.end(Uint8Array.of(0, 1, 7, 0, 5, 1)));
  expect(await connection.receive()).toEqual(Uint8Array.of(7));
  await expect(connection.receive()).rejects.toThrow("in the middle of a message");
});

test("trickled bytes do not put off the deadline", async () => {
  const connection = await open((socket) => {
    const trickle = setInterval(() => socket.write(Uint8Array.of(0xff)), 5);
    socket.on("close", () => clearInterval(trickle));
  });
  await expect(connection.receive(60)).rejects.toMatchObject({ kind: "timeout" });
});

test("a reader that lags holds the server back, and loses nothing", async () => {
  const count = 1000;
  const message = frame(new Uint8Array(60_000));
  let sent = 0;
  const connection = await open(async (socket) => {
    for (; sent < count; sent++) await new Promise((resolve) => socket.write(message, resolve));
    socket.end();
  });
  let lead = 0;
  let received = 0;
  while (await connection.receive()) {
    lead = Math.max(lead, sent - ++received);
    // Without back-pressure, each turn of the event loop would move many messages.
    for (let turn = 0; turn < 5; turn++) await new Promise(setImmediate);
  }
  expect(received).toBe(count);
  expect(lead).toBeLessThan(count / 2);
});

test("a server that does not read makes a send time out", async () => {
  const connection = await open((socket) => socket.pause(), { timeoutMs: 300 });
  const flood = async () => {
    for (let i = 0; i < 2000; i++) await connection.send(new Uint8Array(60_000));
  };
  await expect(flood()).rejects.toThrow("no room to send");
});

test("an abort wakes the reader and closes the socket", async () => {
  const controller = new AbortController();
  const closed = Promise.withResolvers();
  const watch = (socket) => closed.resolve(once(socket.resume(), "close"));
  const connection = await open(watch, { ...patient, signal: controller.signal });
  const reply = connection.receive();
  controller.abort(new Error("zone removed"));
  await expect(reply).rejects.toThrow("zone removed");
  await closed.promise;
});

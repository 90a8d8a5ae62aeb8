import type { Writable } from "node:stream";

const MAX_WAITING_LENGTH = 64 * 1024;

let waiting: { stream: Writable; text: string } | undefined;

process.on("exit", flush);

/**
 * Writes to stdout or stderr, in order. Lines that may wait go out together before the next event, since a write for
 * each takes a good part of loading a small zone.
 */
export function writeLine(stream: Writable, line: string, mayWait: boolean): void {
  if (waiting?.stream !== stream) flush();
  if (waiting === undefined && mayWait) process.nextTick(flush);
  waiting = { stream, text: (waiting?.text ?? "") + line };
  if (!mayWait || waiting.text.length >= MAX_WAITING_LENGTH) flush();
}

function flush(): void {
  const lines = waiting;
  waiting = undefined;
  lines?.stream.write(lines.text);
}

/** Node compares each shared buffer in a message with all before it, so long messages are slow. */
const CHANGES_PER_MESSAGE = 128;

/** Sends changes of the snapshot to a thread that answers. Whoever calls it then wakes the thread. */
export function postChanges(port: { postMessage(message: unknown): void }, changes: readonly unknown[]): void {
  for (let at = 0; at < changes.length; at += CHANGES_PER_MESSAGE) {
    port.postMessage(changes.slice(at, at + CHANGES_PER_MESSAGE));
  }
}

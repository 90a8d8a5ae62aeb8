import { type ClientOptions, networkError, type Server, timeoutError } from "./server.ts";

/**
 * Runs `work` until it settles, the time is up or the caller aborts. Its signal fires in each of these cases,
 * so work that ties its sockets to that signal leaves none behind.
 */
export async function withDeadline<T>(
  server: Server,
  { timeoutMs, signal }: ClientOptions,
  work: (ended: AbortSignal) => Promise<T>,
): Promise<T> {
  signal?.throwIfAborted();
  const ended = new AbortController();
  const { promise, resolve, reject } = Promise.withResolvers<T>();
  const abort = (): void => reject(signal?.reason);
  const timer = setTimeout(() => reject(timeoutError(server, "reply", timeoutMs)), timeoutMs);
  signal?.addEventListener("abort", abort);
  try {
    work(ended.signal).then(resolve, (error) => reject(networkError(server, error)));
    return await promise;
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", abort);
    ended.abort();
  }
}

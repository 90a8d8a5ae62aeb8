const READ_DEADLINE_MS = 1500;

/** A store that hangs must leave a query time to try the other one. */
export async function inTime<T>(read: Promise<T>): Promise<T> {
  const late = Promise.withResolvers<never>();
  const timer = setTimeout(() => late.reject(new Error("storage did not answer in time")), READ_DEADLINE_MS);
  try {
    return await Promise.race([read, late.promise]);
  } finally {
    clearTimeout(timer);
  }
}

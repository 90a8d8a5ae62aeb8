const READ_DEADLINE_MS = 1500;

/** A store that hangs must leave a query time to try the other one. */
export async function inTime<T>(read: Promise<T>): Promise<T> {
  if (await settlesWithin(read, READ_DEADLINE_MS)) return read;
  throw new Error("storage did not answer in time");
}

export function settlesWithin(work: Promise<unknown>, milliseconds: number): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(false), milliseconds);
    const settled = (): void => {
      clearTimeout(timer);
      resolve(true);
    };
    work.then(settled, settled);
  });
}

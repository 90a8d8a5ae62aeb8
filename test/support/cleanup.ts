const chores: (() => unknown)[] = [];

/** Runs `chore` when the test file, or the script that called `cleanUp`, is over. */
export function atEnd(chore: () => unknown): void {
  chores.push(chore);
}

/** Latest first, so that a server stops before its directory goes. */
export async function cleanUp(): Promise<void> {
  while (chores.length > 0) await chores.pop()();
}

if ("__vitest_worker__" in globalThis) {
  const { afterAll } = await import("vitest");
  afterAll(cleanUp);
}

// A crash or an interrupt leaves no time to wait, but each chore still gets to start.
process.on("exit", () => {
  for (const chore of chores.reverse()) chore();
});

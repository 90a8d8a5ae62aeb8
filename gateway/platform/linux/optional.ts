import { createRequire } from "node:module";
import type Koffi from "koffi";
import { unlessThrown } from "../../../engine/problem.ts";

/**
 * Declares calls into the C library at their first use. Unlike its neighbours, this loads on any system. It gives
 * undefined off Linux, where an install lacks koffi's binary, and where the library lacks a function.
 */
export function optionalCalls<Calls>(
  declare: (libc: ReturnType<typeof Koffi.load>, koffi: typeof Koffi) => Calls,
): () => Calls | undefined {
  let calls: Calls | undefined;
  const load = (): Calls => {
    const koffi: typeof Koffi = createRequire(import.meta.url)("koffi");
    return declare(koffi.load(null), koffi);
  };
  return () => {
    if (process.platform === "linux") calls ??= unlessThrown(load);
    return calls;
  };
}

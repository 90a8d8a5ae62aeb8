import { extname } from "node:path";

/**
 * The URL of a module for a thread to load, given without its ending: a checkout has .ts, an installed copy .js.
 * Give a literal path and `import.meta.url`, which is what bin/bundle.js looks for.
 */
export function moduleUrl(path: string, base: string): URL {
  return new URL(path + extname(import.meta.filename), base);
}

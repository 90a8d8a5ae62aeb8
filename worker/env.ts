/** The bindings of wrangler.toml, and the secret that opens the publish routes. */
export interface Env {
  readonly ZONES: KVNamespace;
  readonly DB: D1Database;
  readonly SHEETBEND_PUBLISH_TOKEN?: string;
}

/** Lets work go on after the reply has left. */
export type Background = Pick<ExecutionContext, "waitUntil">;

/** The bindings of wrangler.toml, the secret that opens the publish routes, and the settings of forwarding. */
export interface Env {
  readonly ZONES: KVNamespace;
  readonly DB: D1Database;
  readonly QUERIES?: AnalyticsEngineDataset;
  readonly RATE_LIMIT?: RateLimit;
  readonly SHEETBEND_PUBLISH_TOKEN?: string;
  /** One token, or several with commas or spaces between them. */
  readonly SHEETBEND_READ_TOKEN?: string;
  /** Set by `sheetbend deploy`: the Worker's name, and a hash of what was deployed. */
  readonly SHEETBEND_WORKER?: string;
  readonly SHEETBEND_BUILD?: string;
  readonly SHEETBEND_FORWARD_TO?: string;
  readonly [forOneResolver: `SHEETBEND_FORWARD_TO_${string}`]: string | undefined;
  readonly SHEETBEND_FORWARD_SECRET?: string;
  readonly SHEETBEND_FORWARD_OPEN?: string;
}

/** Lets work go on after the reply has left. */
export type Background = Pick<ExecutionContext, "waitUntil">;

import { build } from "esbuild";
import { Miniflare } from "miniflare";
import { InputError, messageOf } from "../../../engine/problem.ts";
import { packagePath, packageText } from "../../platform/package.ts";

interface LocalEdgeOptions {
  /** JavaScript by module name. The first is the main one. */
  readonly modules: Record<string, string>;
  /** 0 takes a free one. */
  readonly port: number;
  readonly token: string | undefined;
  /** The Worker's other variables and secrets. */
  readonly variables?: Record<string, string>;
}

/** The Worker in workerd on 127.0.0.1, with a KV namespace and a D1 database that last until it stops. */
export class LocalEdge {
  readonly url: string;
  readonly #miniflare: Miniflare;

  private constructor(miniflare: Miniflare, url: string) {
    this.#miniflare = miniflare;
    this.url = url;
  }

  static async start({ modules, port, token, variables = {} }: LocalEdgeOptions): Promise<LocalEdge> {
    const config = {
      name: "sheetbend",
      compatibilityDate: wranglerSetting("compatibility_date"),
      manifest: {
        mainModule: Object.keys(modules)[0],
        modules: Object.fromEntries(
          Object.entries(modules).map(([name, contents]) => [name, { type: "esm" as const, contents }]),
        ),
      },
      env: {
        ...Object.fromEntries(
          Object.entries(variables).map(([name, value]) => [name, { type: "text" as const, value }]),
        ),
        ZONES: { type: "kv" as const, id: "ZONES" },
        DB: { type: "d1" as const, id: "DB" },
        ...(token !== undefined && { SHEETBEND_PUBLISH_TOKEN: { type: "text" as const, value: token } }),
      },
    };
    const options = { host: "127.0.0.1", port, cf: false, enableDevRegistry: false, logRequests: false };
    const miniflare = new Miniflare({ ...options, workers: [{ config }] });
    try {
      return new LocalEdge(miniflare, (await miniflare.ready).origin);
    } catch (error) {
      await miniflare.dispose().catch(() => undefined);
      if (!/address already in use|permission denied/i.test(messageOf(error))) throw error;
      throw new InputError({
        cause: `port ${port} is in use or not permitted`,
        fix: "choose another with --edge-port",
      });
    }
  }

  stop(): Promise<void> {
    return this.#miniflare.dispose();
  }
}

export async function bundleWorker(): Promise<string> {
  const { outputFiles } = await build({
    entryPoints: [packagePath(wranglerSetting("main"))],
    bundle: true,
    write: false,
    format: "esm",
    target: "es2024",
    conditions: ["workerd", "worker", "browser"],
    external: ["node:*", "cloudflare:*"],
  });
  return outputFiles[0].text;
}

export function wranglerSetting(key: string): string {
  const value = new RegExp(`^${key} = "(.+)"`, "m").exec(packageText("wrangler.toml"))?.[1];
  if (value === undefined) throw new Error(`wrangler.toml has no ${key}`);
  return value;
}

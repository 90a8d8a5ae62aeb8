import { Hono } from "hono";
import { packagePath, packageText } from "../../platform/package.ts";

const FOLDER = "gateway/admin/http/page";
const STYLES = ["page.css", "views.css"];

const FILES: Record<string, [type: string, read: () => string | Promise<string>]> = {
  "/": ["text/html", () => packageText(`${FOLDER}/index.html`)],
  "/page.css": ["text/css", () => STYLES.map((file) => packageText(`${FOLDER}/${file}`)).join("\n")],
  "/icon.svg": ["image/svg+xml", () => packageText(`${FOLDER}/icon.svg`)],
  "/page.js": ["text/javascript", bundleScript],
};

/** The console's files. Each is read when it is first asked for. */
export function pageRoutes(): Hono {
  const app = new Hono();
  for (const [path, [type, read]] of Object.entries(FILES)) {
    let text: string | Promise<string> | undefined;
    app.get(path, async (context) => {
      text ??= read();
      return context.body(await text, 200, { "content-type": `${type}; charset=utf-8`, "cache-control": "no-cache" });
    });
  }
  return app;
}

async function bundleScript(): Promise<string> {
  // An installed copy comes with it, and may have no bundler.
  if (import.meta.url.endsWith(".js")) return packageText("dist/page.js");
  const esbuild = await import("esbuild");
  try {
    const entryPoints = [packagePath(`${FOLDER}/main.ts`)];
    // Minifying also drops the comments that would name the host's directories.
    const { outputFiles } = await esbuild.build({
      entryPoints,
      bundle: true,
      minify: true,
      format: "esm",
      write: false,
    });
    return outputFiles[0].text;
  } finally {
    await esbuild.stop();
  }
}

import { createHash, X509Certificate } from "node:crypto";
import { type BrowserContext, chromium } from "playwright-core";
import { atEnd } from "./cleanup.ts";
import { scratchDirectory } from "./scratch.ts";

interface BrowserOptions {
  /** An https URL, to be the only DNS server. */
  secureDns?: string;
  /** A certificate to trust, as PEM. */
  trust?: string;
}

/** Debian's Chromium, headless, with a new profile. Open pages with `newPage`. It stops with the test file. */
export async function startBrowser({ secureDns, trust }: BrowserOptions = {}): Promise<BrowserContext> {
  const settings = secureDns ? { dns_over_https: { mode: "secure", templates: secureDns } } : {};
  const profile = scratchDirectory({ "Local State": JSON.stringify(settings) });
  // Every other name fails at once, so nothing that Chromium does by itself leaves the machine.
  const reachable = ["127.0.0.1", "localhost", ...(secureDns ? ["*.test"] : [])];
  const browser = await chromium.launchPersistentContext(profile, {
    executablePath: "/usr/bin/chromium",
    env: { ...process.env, XDG_CONFIG_HOME: profile, XDG_CACHE_HOME: profile },
    args: [
      "--disable-background-networking",
      "--no-proxy-server",
      `--host-resolver-rules=MAP * ~NOTFOUND, ${reachable.map((name) => `EXCLUDE ${name}`).join(", ")}`,
      ...(trust ? [`--ignore-certificate-errors-spki-list=${publicKeyDigest(trust)}`] : []),
    ],
  });
  atEnd(() => browser.close());
  return browser;
}

function publicKeyDigest(certificate: string): string {
  const key = new X509Certificate(certificate).publicKey.export({ type: "spki", format: "der" });
  return createHash("sha256").update(key).digest("base64");
}

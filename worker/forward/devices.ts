// What the secret path shows to people. `base` is that path as a URL, so all of it holds the secret.

import { html } from "hono/html";
import { toHex } from "../../engine/bytes.ts";
import type { HttpReply } from "../doh/http.ts";
import { htmlPage, lookUpForm } from "../doh/page.ts";
import { sha256 } from "../storage/pages.ts";

export const PROFILE_FILE = "sheetbend.mobileconfig";

const KEEP_SECRET = {
  "cache-control": "private, no-store",
  "referrer-policy": "no-referrer",
  "x-robots-tag": "noindex",
  "x-frame-options": "DENY",
};

export function devicePage(base: string): HttpReply {
  const { pathname } = new URL(base);
  const main = html`  <p>Give each device this URL. Whoever has it can use this resolver and look up its private names.</p>
  <code>${base}/dns-query</code>
  <h2>Chrome and Edge</h2>
  <p>In Settings, open Privacy and security, then Security. Turn on Use secure DNS, choose a custom provider and paste the URL.</p>
  <h2>Firefox</h2>
  <p>In Settings, open Privacy &amp; Security. Under DNS over HTTPS choose Max Protection, then the provider Custom,
    and paste the URL. With less protection, Firefox may ask the system for a name that is blocked here. If private names fail,
    turn on network.trr.allow-rfc1918 in about:config.</p>
  <h2>iPhone, iPad and Mac</h2>
  <p>In Safari, <a href="${pathname}/${PROFILE_FILE}">download the profile</a>. Then open Settings, General, Device Management, and install it. It is not signed, so the device warns once.</p>
  <h2>Android</h2>
  <p>The system's Private DNS takes only a host name, so it cannot use this URL. Set it in Chrome, under Settings, Privacy and security, Use secure DNS. For every app, use a DoH app such as Intra.</p>
  <h2>Windows 11</h2>
  <p>In Settings, open Network &amp; internet, your connection, and Edit beside DNS server assignment. Choose Manual and turn on IPv4. As Preferred DNS give an address that this command prints:</p>
  <code>nslookup ${new URL(base).hostname}</code>
  <p>Set DNS over HTTPS to On (manual template), paste the URL, and leave Fallback to plaintext off.</p>
  <h2>Try a name</h2>
  ${lookUpForm(`${pathname}/resolve`)}`;
  return htmlPage("Set up a device", main, KEEP_SECRET);
}

/** An Apple configuration profile. Its identifier is the host's, so one with a new secret replaces the old. */
export async function appleProfile(base: string): Promise<HttpReply> {
  const { hostname } = new URL(base);
  const identifier = `${hostname.split(".").reverse().join(".")}.sheetbend`;
  const digest = toHex(await sha256(new TextEncoder().encode(base)));
  const [outer, inner] = [digest.slice(0, 32), digest.slice(32)].map((hex) =>
    // RFC 9562 §5.8.
    hex.replace(/(.{8})(.{4}).(.{3}).(.{3})(.{12})/, "$1-$2-8$3-8$4-$5").toUpperCase(),
  );
  const profile = html`<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<plist version="1.0">
<dict>
  <key>PayloadType</key><string>Configuration</string>
  <key>PayloadVersion</key><integer>1</integer>
  <key>PayloadIdentifier</key><string>${identifier}</string>
  <key>PayloadUUID</key><string>${outer}</string>
  <key>PayloadDisplayName</key><string>DNS at ${hostname}</string>
  <key>PayloadScope</key><string>System</string>
  <key>PayloadContent</key>
  <array>
    <dict>
      <key>PayloadType</key><string>com.apple.dnsSettings.managed</string>
      <key>PayloadVersion</key><integer>1</integer>
      <key>PayloadIdentifier</key><string>${identifier}.dns</string>
      <key>PayloadUUID</key><string>${inner}</string>
      <key>PayloadDisplayName</key><string>DNS over HTTPS</string>
      <key>DNSSettings</key>
      <dict>
        <key>DNSProtocol</key><string>HTTPS</string>
        <key>ServerURL</key><string>${base}/dns-query</string>
      </dict>
    </dict>
  </array>
</dict>
</plist>
`;
  return {
    status: 200,
    headers: { ...KEEP_SECRET, "content-type": "application/x-apple-aspen-config" },
    body: String(profile),
  };
}

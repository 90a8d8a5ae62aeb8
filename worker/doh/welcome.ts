import { html } from "hono/html";
import type { HttpReply } from "./http.ts";

/** What a person sees who opens the server in a browser. The origin comes from the request, so it is escaped. */
export function welcomePage(origin: string): HttpReply {
  const page = html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Sheetbend: DNS over HTTPS</title>
<style>
  :root { color-scheme: light dark; font: 1rem/1.5 system-ui, sans-serif }
  main { max-width: 40rem; margin: 3rem auto; padding: 0 1rem }
  code { display: block; padding: .75rem; background: #8882; overflow-wrap: anywhere; user-select: all }
  input, button { font: inherit }
</style>
<main>
  <h1>DNS over HTTPS</h1>
  <p>This is a Sheetbend DNS server. Give your DoH client this URL:</p>
  <code>${origin}/dns-query</code>
  <p>Or look up a name here, and get the answer as JSON:</p>
  <form action="/resolve">
    <label>Name <input name="name" placeholder="example.com" autocapitalize="none" required></label>
    <label>Type <input name="type" value="A" size="6"></label>
    <button>Look up</button>
  </form>
</main>
</html>
`;
  const headers = {
    "content-type": "text/html; charset=utf-8",
    "content-security-policy": "default-src 'none'; style-src 'unsafe-inline'; form-action 'self'",
  };
  return { status: 200, headers, body: String(page) };
}

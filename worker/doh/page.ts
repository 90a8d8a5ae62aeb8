import { html } from "hono/html";
import type { HttpReply } from "./http.ts";

/** A page for people, which loads nothing and runs nothing. `html` escapes whatever came from the request. */
export function htmlPage(
  title: string,
  main: ReturnType<typeof html>,
  moreHeaders: HttpReply["headers"] = {},
): HttpReply {
  const page = html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Sheetbend: ${title}</title>
<style>
  :root { color-scheme: light dark; font: 1rem/1.5 system-ui, sans-serif }
  main { max-width: 40rem; margin: 3rem auto; padding: 0 1rem }
  code { display: block; padding: .75rem; background: #8882; overflow-wrap: anywhere; user-select: all }
  h2 { font-size: 1.15rem; margin: 1.75rem 0 .25rem }
  input, button { font: inherit }
</style>
<main>
  <h1>${title}</h1>
${main}
</main>
</html>
`;
  const headers = {
    "content-type": "text/html; charset=utf-8",
    "content-security-policy": "default-src 'none'; style-src 'unsafe-inline'; form-action 'self'",
    ...moreHeaders,
  };
  return { status: 200, headers, body: String(page) };
}

/** Looks a name up in the JSON API at `action`. */
export function lookUpForm(action: string): ReturnType<typeof html> {
  return html`<form action="${action}">
    <label>Name <input name="name" placeholder="example.com" autocapitalize="none" required></label>
    <label>Type <input name="type" value="A" size="6"></label>
    <button>Look up</button>
  </form>`;
}

import { html } from "hono/html";
import type { HttpReply } from "./http.ts";
import { htmlPage, lookUpForm } from "./page.ts";

/** What a person sees who opens the server in a browser. */
export function welcomePage(origin: string): HttpReply {
  const main = html`  <p>This is a Sheetbend DNS server. Give your DoH client this URL:</p>
  <code>${origin}/dns-query</code>
  <p>Or look up a name here, and get the answer as JSON:</p>
  ${lookUpForm("/resolve")}`;
  return htmlPage("DNS over HTTPS", main);
}

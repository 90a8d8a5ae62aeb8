import { freePort } from "../../support/ports.ts";

export const TOKEN = "3f9a1c0e7b5d";

/** The config and files that turn the API on, and a client for it. */
export async function apiSetup() {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const call = async (line, { body = undefined, headers = {}, token = TOKEN } = {}) => {
    const [method, path] = line.split(" ");
    const response = await fetch(url + path, {
      method,
      headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
      body: typeof body === "object" ? JSON.stringify(body) : body,
    });
    const text = await response.text();
    const isJson = response.headers.get("content-type")?.startsWith("application/json");
    return { status: response.status, headers: response.headers, body: isJson ? JSON.parse(text) : text };
  };
  const config = `control:\n    listen-http: 127.0.0.1@${port}\n    token-file: admin.token\n`;
  return { url, call, config, files: { "admin.token": `${TOKEN}\n` } };
}

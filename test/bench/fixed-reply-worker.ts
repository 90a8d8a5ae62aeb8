// node fixed-reply-worker.ts PORT REPLY_IN_HEX: the ceiling for the edge, a Worker that does no DNS work.
import { Miniflare } from "miniflare";

const [port, reply] = process.argv.slice(2);
const contents = `
const reply = Uint8Array.of(${Buffer.from(reply, "hex").join()});
export default {
  async fetch(request) {
    await request.arrayBuffer();
    return new Response(reply, { headers: { "content-type": "application/dns-message" } });
  },
};`;

const manifest = { mainModule: "worker.js", modules: { "worker.js": { type: "esm", contents } } };
const miniflare = new Miniflare({
  host: "127.0.0.1",
  port: Number(port),
  cf: false,
  enableDevRegistry: false,
  workers: [{ config: { name: "fixed-reply", compatibilityDate: "2026-12-01", manifest } }],
});
await miniflare.ready;
console.log("server started");

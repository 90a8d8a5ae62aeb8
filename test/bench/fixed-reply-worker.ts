// node fixed-reply-worker.ts PORT REPLY_IN_HEX: the ceiling for the edge, a Worker that does no DNS work.
import { LocalEdge } from "../../gateway/cli/dev/local-edge.ts";

const [port, reply] = process.argv.slice(2);
const contents = `
const reply = Uint8Array.of(${Buffer.from(reply, "hex").join()});
export default {
  async fetch(request) {
    await request.arrayBuffer();
    return new Response(reply, { headers: { "content-type": "application/dns-message" } });
  },
};`;

await LocalEdge.start({ modules: { "worker.js": contents }, port: Number(port), token: undefined });
console.log("server started");

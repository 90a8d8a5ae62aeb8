// node fixed-reply-http2.ts PORT HEX: the least that DoH over node:http2 can cost. Reads crt and key where it runs.
import { readFileSync } from "node:fs";
import { createSecureServer } from "node:http2";

const [port, hex] = process.argv.slice(2);
const reply = Buffer.from(hex, "hex");
const headers = {
  ":status": 200,
  "content-type": "application/dns-message",
  "content-length": reply.length,
  "cache-control": "max-age=3600",
};

createSecureServer({ cert: readFileSync("crt"), key: readFileSync("key") })
  .on("stream", (stream) => {
    stream.on("error", () => {}).respond(headers);
    stream.end(reply);
  })
  .listen(Number(port), "127.0.0.1", () => console.log("server started"));

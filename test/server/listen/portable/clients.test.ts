// The same tests, with the main thread serving through node:net and node:tls.
process.env.SHEETBEND_TCP = "portable";
await import("../clients.test.ts");

export {};

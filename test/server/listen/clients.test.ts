import { once } from "node:events";
import { connect } from "node:net";
import { Duplex, PassThrough } from "node:stream";
import { connect as connectTls } from "node:tls";
import { describe, expect, test } from "vitest";
import { selfSignedCertificate } from "../../client/certificate.ts";
import { decodeReply, encodeQuery } from "../../support/dns-client.ts";
import { startInProcess } from "../../support/gateway.ts";
import { freePort } from "../../support/ports.ts";
import { outputOf } from "../../support/program.ts";
import { startSheetbend } from "../../support/sheetbend.ts";
import { exchangeUdp, framed, TcpConnection } from "../../support/transports.ts";
import { APEX } from "../../support/zones.ts";

const host = "127.0.0.1";
const [tlsPort, httpsPort] = [await freePort(), await freePort()];
const { cert, key } = selfSignedCertificate();
const { server, clock } = await startInProcess({
  config: `server:
    listen-tls: ${host}@${tlsPort}
    listen-https: ${host}@${httpsPort}
    cert-file: tls.crt
    key-file: tls.key
    proxy-allowlist: 127.0.0.2
zone:
  - domain: who.test
    module: mod-whoami
`,
  zones: { "who.test": APEX },
  files: { "tls.crt": cert, "tls.key": key },
});

test("a client that resets its connection before it is accepted gets nothing", async () => {
  const config = `acl:
  - id: not-local
    address: 127.0.0.0/8
    action: update
    deny: on
  - id: anyone
    action: update
zone:
  - domain: a.test
    acl: [not-local, anyone]
`;
  const gateway = await startSheetbend({ config, zones: { "a.test": APEX } });
  const answers = "0001000000010000" + "0161047465737400" + "00060001" + "0178c00c000100010000003c00047f000001";
  const update = framed(Buffer.from(`00012800${answers}`, "hex"));
  const script = `import socket, struct, sys
s = socket.create_connection(("127.0.0.1", int(sys.argv[1]))); s.sendall(bytes.fromhex(sys.argv[2]))
s.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)); s.close()`;
  gateway.signal("SIGSTOP");
  await outputOf(["python3", "-c", script, `${gateway.port}`, update.toString("hex")]);
  gateway.signal("SIGCONT");
  const connection = await TcpConnection.open(gateway);
  connection.socket.write(update);
  expect(decodeReply(await connection.receive()).rcode).toBe("NOTAUTH");
  connection.close();
  await gateway.reload();
  expect((await gateway.ask("x.a.test")).rcode).toBe("NXDOMAIN");
});

describe("PROXY v2", () => {
  const header = (rest) => Buffer.from(`0d0a0d0a000d0a515549540a${rest}`, "hex");
  const V4 = header("2111000cc6336407c63364351f900035");
  const MAPPED = header(`21210024${"00".repeat(10)}ffffc6336407${"00".repeat(16)}1f900035`);
  const query = encodeQuery("who.test A");
  const seenAs = (reply) => reply && decodeReply(reply).answer[0]?.split(" ").at(-1);
  const overTcp = async (prefix, from = "127.0.0.2") => {
    const connection = await TcpConnection.open(server, { from });
    for (const byte of prefix) await new Promise((written) => connection.socket.write(Uint8Array.of(byte), written));
    connection.send(query);
    return connection.receive().finally(() => connection.close());
  };

  test.each([
    ["names the client", V4, "198.51.100.7"],
    ["names an IPv4 client in IPv6 form", MAPPED, "198.51.100.7"],
    ["LOCAL is the proxy's own query", header("20000000"), "127.0.0.2"],
    ["may be left out", Buffer.alloc(0), "127.0.0.2"],
  ])("%s", async (_, prefix, address) => {
    expect(seenAs(await exchangeUdp(server, Buffer.concat([prefix, query]), { from: "127.0.0.2" }))).toBe(address);
    expect(seenAs(await overTcp(prefix))).toBe(address);
  });

  test("with no address for the client ends the connection", async () => {
    expect(await overTcp(header("21000000"))).toBeUndefined();
  });
});

test.each([
  ["dot", tlsPort],
  ["h2", httpsPort],
  ["http/1.1", httpsPort],
])("an idle %s connection ends with close_notify", async (protocol, port) => {
  const raw = connect({ host, port });
  const chunks = [];
  const socket = Duplex.from({ readable: raw.pipe(new PassThrough()), writable: raw });
  raw.on("data", (chunk) => chunks.push(chunk));
  // TLS 1.2 shows each record's type.
  const secure = connectTls({ socket, rejectUnauthorized: false, maxVersion: "TLSv1.2", ALPNProtocols: [protocol] });
  await once(secure.on("error", () => {}).resume(), "secureConnect");
  await expect.poll(() => clock.advance(60).then(() => raw.readableEnded || raw.destroyed)).toBe(true);
  const stream = Buffer.concat(chunks);
  let lastType;
  for (let at = 0; at < stream.length; at += 5 + stream.readUInt16BE(at + 3)) lastType = stream[at];
  expect(lastType).toBe(21);
});

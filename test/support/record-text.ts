// Prints what dns-packet decoded. Nothing here uses our own codec, so a fault in that cannot hide itself.
import dnsPacket from "dns-packet";

const BASE32HEX = "0123456789ABCDEFGHIJKLMNOPQRSTUV";

const name = (text: string) => (text === "." ? text : `${text}.`);
const hex = (bytes: Buffer) => bytes.toString("hex").toUpperCase();
const time = (seconds: number) => new Date(seconds * 1000).toISOString().slice(0, 19).replace(/\D/g, "");
const type = (text: string) => text.replace("UNKNOWN_", "TYPE");

function base32hex(bytes: Buffer): string {
  const bits = [...bytes].map((byte) => byte.toString(2).padStart(8, "0")).join("");
  return bits.replace(/.{1,5}/g, (group) => BASE32HEX[Number.parseInt(group.padEnd(5, "0"), 2)]);
}

function quoted(bytes: Buffer): string {
  const text = bytes.toString("latin1").replace(/["\\]/g, "\\$&");
  return `"${text.replace(/[^ -~]/g, (char) => `\\${String(char.charCodeAt(0)).padStart(3, "0")}`)}"`;
}

const FIELDS = {
  A: (address) => [address],
  AAAA: (address) => [address],
  NS: (target) => [name(target)],
  CNAME: (target) => [name(target)],
  DNAME: (target) => [name(target)],
  PTR: (target) => [name(target)],
  TXT: (strings) => strings.map(quoted),
  MX: (mx) => [mx.preference, name(mx.exchange)],
  SRV: (srv) => [srv.priority, srv.weight, srv.port, name(srv.target)],
  SOA: (soa) => [name(soa.mname), name(soa.rname), soa.serial, soa.refresh, soa.retry, soa.expire, soa.minimum],
  DS: (ds) => [ds.keyTag, ds.algorithm, ds.digestType, hex(ds.digest)],
  DNSKEY: (key) => [key.flags, 3, key.algorithm, key.key.toString("base64")],
  NSEC: (nsec) => [name(nsec.nextDomain), ...nsec.rrtypes.map(type)],
  NSEC3: (nsec3) => [
    ...[nsec3.algorithm, nsec3.flags, nsec3.iterations, hex(nsec3.salt) || "-"],
    ...[base32hex(nsec3.nextDomain), ...nsec3.rrtypes.map(type)],
  ],
  RRSIG: (sig) => [
    ...[type(sig.typeCovered), sig.algorithm, sig.labels, sig.originalTTL, time(sig.expiration), time(sig.inception)],
    ...[sig.keyTag, name(sig.signersName), sig.signature.toString("base64")],
  ],
};

/** RFC 3597 §5. */
function genericFields(record): unknown[] {
  const rdata = dnsPacket.record(record.type).encode(record.data).subarray(2);
  return rdata.length === 0 ? ["\\#", 0] : ["\\#", rdata.length, hex(rdata)];
}

/** `www.example.org. 300 A 192.0.2.1`, with the class only when it is not IN. */
export function recordText(record): string {
  const fields = FIELDS[record.type]?.(record.data) ?? genericFields(record);
  const recordClass = record.class === "IN" ? [] : [record.class];
  return [name(record.name), record.ttl, ...recordClass, type(record.type), ...fields].join(" ");
}

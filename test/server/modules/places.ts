const sized = (type, size) => (size < 29 ? [(type << 5) | size] : [(type << 5) | 29, size - 29]);

/** A value in the MaxMind DB format. A number has 32 bits, unless it is `{ bits, value }`. */
function encode(value) {
  if (typeof value === "string") return [...sized(2, Buffer.byteLength(value)), ...Buffer.from(value)];
  if (typeof value === "number") return [...sized(6, 4), ...new Uint8Array(Uint32Array.of(value).buffer).reverse()];
  if (Array.isArray(value)) return [value.length, 4, ...value.flatMap(encode)];
  if (value.bits) return value.bits === 16 ? [...sized(5, 1), value.value] : [1, 2, value.value];
  return [...sized(7, Object.keys(value).length), ...Object.entries(value).flat().flatMap(encode)];
}

/** A MaxMind database with a record for each IPv4 network, given as "192.0.2.0/24". */
export function placeDatabase(places) {
  const nodes = [[]];
  const data = [];
  for (const [network, place] of Object.entries(places)) {
    const [host, length] = network.split("/");
    const bits = [
      ...host
        .split(".")
        .map((part) => Number(part).toString(2).padStart(8, "0"))
        .join(""),
    ].slice(0, length);
    let node = nodes[0];
    for (const bit of bits.slice(0, -1)) {
      node[bit] ??= { node: nodes.push([]) - 1 };
      node = nodes[node[bit].node];
    }
    node[bits.at(-1)] = { data: data.length };
    data.push(...encode(place));
  }
  const tree = Buffer.alloc(6 * nodes.length + 16);
  for (const [i, record] of nodes.flatMap((node) => [node[0], node[1]]).entries()) {
    tree.writeUIntBE(record ? (record.node ?? nodes.length + 16 + record.data) : nodes.length, 3 * i, 3);
  }
  const metadata = {
    binary_format_major_version: { bits: 16, value: 2 },
    binary_format_minor_version: { bits: 16, value: 0 },
    build_epoch: { bits: 64, value: 1 },
    database_type: "Test",
    description: { en: "Test" },
    ip_version: { bits: 16, value: 4 },
    languages: ["en"],
    node_count: nodes.length,
    record_size: { bits: 16, value: 24 },
  };
  const marker = Buffer.from("\xab\xcd\xefMaxMind.com", "latin1");
  return Buffer.concat([tree, Buffer.from(data), marker, Buffer.from(encode(metadata))]);
}

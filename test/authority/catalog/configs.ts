// Configs that both Knot and we take.

const KEY = "key:\n  - id: shared\n    algorithm: hmac-sha256\n    secret: Y2F0YWxvZ3MgaW4gdGVzdHM=\n";

/** Every zone of the default template is a member of catalog.invalid. */
export const PRODUCER = `${KEY}acl:
  - id: replicas
    key: shared
    action: transfer
template:
  - id: default
    acl: replicas
    catalog-role: member
    catalog-zone: catalog.invalid
  - id: plain
    acl: replicas
zone:
  - domain: catalog.invalid
    template: plain
    catalog-role: generate
`;

/** Members of the group "grouped" are kept in files of another name. */
export function consumerOf({ port }: { port: number }, more = ""): string {
  return `${KEY}remote:
  - id: origin
    address: 127.0.0.1@${port}
    key: shared
template:
  - id: member
    master: origin
  - id: grouped
    master: origin
    file: "grouped-%s"
zone:
  - domain: catalog.invalid
    master: origin
    catalog-role: interpret
    catalog-template: [member, grouped]
${more}`;
}

export function catalogText(serial: number, records: string, version = 2): string {
  return `$TTL 0\n@ SOA invalid. invalid. ${serial} 3600 600 86400 0\n@ NS invalid.\nversion TXT ${version}\n${records}\n`;
}

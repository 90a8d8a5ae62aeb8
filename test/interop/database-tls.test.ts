import { readFileSync } from "node:fs";
import { join } from "node:path";
import { sql } from "kysely";
import { describe, expect, test } from "vitest";
import { Connection } from "../../gateway/authority/provider/sql/connection.ts";
import { databaseUrl } from "../../schema/config/options/providers.ts";
import { sqlProvider, withTables, zoneRow } from "../authority/provider/databases.ts";
import { serve } from "../authority/provider/serving.ts";
import { outputOf } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { runSheetbend } from "../support/sheetbend.ts";
import { startMariaDb, startMysql, startPostgres } from "./peers/databases.ts";

const UNTRUSTED = /self-signed certificate.*; name the authority/;
const MISNAMED = /does not match certificate's altnames.*; name the host as the certificate does/;
const [ENCRYPTED, CLEAR] = [/^encrypted$/, /^clear$/];

async function selfSigned(altName: string) {
  const cwd = scratchDirectory();
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=db -keyout key -out cert";
  await outputOf(["openssl", ...request.split(" "), "-addext", `subjectAltName=${altName}`], { cwd });
  const [cert, key] = ["cert", "key"].map((name) => readFileSync(join(cwd, name), "utf8"));
  return { identity: { cert, key }, file: join(cwd, "cert") };
}

/** How the server says that it was reached, or else the error. */
async function outcomeOf(url: string): Promise<string> {
  const question = url.startsWith("postgres")
    ? sql`select version as "Value" from pg_stat_ssl where pid = pg_backend_pid()`
    : sql`show session status like 'Ssl_version'`;
  let connection: Connection;
  try {
    connection = new Connection({ url: databaseUrl(url, "/") });
    const { rows } = await connection.use(({ tables }) => question.execute(tables));
    return rows[0].Value ? "encrypted" : "clear";
  } catch (error) {
    return error.message;
  } finally {
    await connection?.close();
  }
}

const ssl = (options: object) => `ssl=${encodeURIComponent(JSON.stringify(options))}`;
const mysql = {
  checked: ["ssl={}", "ssl=true", "ssl=1", "ssl", "ssl=Amazon RDS", ssl({ verifyIdentity: true })],
  trusting: ({ identity: { cert: ca } }) => [ssl({ ca }), ssl({ ca, verifyIdentity: true })],
  anyName: ({ identity: { cert: ca } }) => ssl({ ca, verifyIdentity: false }),
  unchecked: [ssl({ rejectUnauthorized: false })],
  clear: ["", "ssl=false", "ssl=0"],
  refused: ["ssl-mode=REQUIRED", "sslmode=require", "SSL={}", "ssl=false&ssl={}"],
};
const MODES = ["allow", "prefer", "require", "verify-ca", "verify-full", "VERIFY_FULL"].map(
  (mode) => `sslmode=${mode}`,
);
const postgres = {
  checked: [...MODES, "ssl={}", "ssl=true", "ssl=1", "ssl", "sslmode="],
  trusting: ({ file }) => ["ssl={}", "ssl=true", ...MODES].map((mode) => `${mode}&sslrootcert=${file}`),
  anyName: ({ file }) => `uselibpqcompat=true&sslmode=verify-ca&sslrootcert=${file}`,
  unchecked: ["sslmode=no-verify", "ssl=no-verify", "uselibpqcompat=true&sslmode=require"],
  clear: ["", "sslmode=disable", "ssl=false", "ssl=0", "sslmode=disable&sslsni=0"],
  refused: ["ssl-mode=require", "sslMode=require", "requiressl=1", "tls=true", "sslmode=require&sslmode=disable"],
};

const [forAddress, forName] = await Promise.all([selfSigned("IP:127.0.0.1"), selfSigned("DNS:localhost")]);
const setups = [
  ["MariaDB", startMariaDb, mysql],
  ["MySQL", startMysql, mysql],
  ["PostgreSQL", startPostgres, postgres],
].flatMap(([product, start, spellings]) => [
  { product, start, spellings, certificate: forAddress, right: "127.0.0.1", wrong: "localhost" },
  { product, start, spellings, certificate: forName, right: "localhost", wrong: "127.0.0.1" },
]);
const running = await Promise.all(
  setups.map(async (setup) => ({
    ...setup,
    database: await withTables(await setup.start(setup.certificate.identity), zoneRow(1, "example.org.")),
  })),
);

describe.each(running)(
  "$product with a certificate for $right",
  ({ spellings, certificate, right, wrong, database }) => {
    const at = (host: string, parameters: string) =>
      `${database.url.replace("127.0.0.1", host).replace(/\?.*/, "")}?${parameters}`;
    const trusting = spellings.trusting(certificate);

    test.each([
      ["an unknown authority is refused", right, spellings.checked, UNTRUSTED],
      ["a trusted certificate is accepted", right, trusting, ENCRYPTED],
      ["a trusted certificate for another host is refused", wrong, trusting, MISNAMED],
      ["the URL can turn checks off", wrong, [...spellings.unchecked, spellings.anyName(certificate)], ENCRYPTED],
      ["the URL can do without TLS", right, spellings.clear, CLEAR],
      ["what the driver would pass over is an error", right, spellings.refused, /does not know the|is given twice/],
    ])("%s", async (_, host, list, outcome) => {
      for (const parameters of list) expect.soft(await outcomeOf(at(host, parameters)), parameters).toMatch(outcome);
    });

    test("a provider and the commands check the name too", async () => {
      const { answer, logged, reload } = await serve({ config: sqlProvider({ url: at(wrong, trusting[0]) }) });
      expect([await answer("ns.example.org A"), logged("altnames").length]).toEqual(["REFUSED", 1]);
      await reload({ config: sqlProvider({ url: at(right, trusting[0]) }) });
      expect(await answer("ns.example.org A")).toBe("192.0.2.53");
      const env = { NODE_EXTRA_CA_CERTS: certificate.file };
      const create = (host: string) => runSheetbend(["create-tables", at(host, "ssl={}")], { env });
      expect(await create(wrong)).toMatchObject({ code: 1, stderr: expect.stringContaining("altnames") });
      expect(await create(right)).toMatchObject({ code: 0, stderr: "" });
    });
  },
);

// Both drivers pass over a TLS parameter that they do not understand, and mysql2 checks no name unless told to. Here a
// URL that asks for TLS gets all the checks, but for those that it turns off in so many words.
import { InputError } from "../../../../engine/problem.ts";

const OFF = /^(false|0)$/i;
const POSTGRES_PARAMETERS = ["ssl", "sslmode", "sslrootcert", "sslcert", "sslkey", "sslsni", "sslnegotiation"];

/** Takes `ssl` out of the URL. Undefined is no TLS, and a string is one of mysql2's profiles. */
export function takeMysqlTls({ searchParams }: URL): object | string | undefined {
  checkNames(searchParams, ["ssl"]);
  const text = searchParams.get("ssl");
  searchParams.delete("ssl");
  if (text === null || OFF.test(text)) return undefined;
  if (/^(true|1|)$/i.test(text)) return {};
  return text.startsWith("{") ? JSON.parse(text) : text;
}

/** Rewrites the URL so that pg reads it as it was meant. */
export function settlePostgresTls({ searchParams }: URL): void {
  checkNames(searchParams, POSTGRES_PARAMETERS);
  const [ssl, mode] = [searchParams.get("ssl"), searchParams.get("sslmode")];
  if (ssl === null && mode === null) return;
  const isLibpqs = searchParams.get("uselibpqcompat") === "true" && /^(prefer|require|verify-ca)$/.test(mode ?? "");
  const implied = OFF.test(ssl ?? "") ? "disable" : ssl;
  const wanted = mode ?? implied;
  searchParams.delete("ssl");
  if (!isLibpqs) searchParams.set("sslmode", wanted === "disable" || wanted === "no-verify" ? wanted : "verify-full");
}

function checkNames(parameters: URLSearchParams, known: readonly string[]): void {
  for (const name of parameters.keys().filter((key) => /ssl|tls/i.test(key))) {
    if (!known.includes(name)) {
      throw new InputError({ cause: `the driver does not know the parameter ${name}`, fix: `use ${known.join(", ")}` });
    }
    if (parameters.getAll(name).length > 1)
      throw new InputError({ cause: `${name} is given twice`, fix: "remove one" });
  }
}

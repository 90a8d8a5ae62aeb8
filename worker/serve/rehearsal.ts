import { answerQuery } from "../../engine/answer/responder.ts";
import { concatBytes } from "../../engine/bytes.ts";
import { MissingPage } from "../../engine/image/page-cache.ts";
import { parseName } from "../../engine/name.ts";
import { Class, Type } from "../../engine/protocol.ts";
import { encodeDirectoryPage } from "../../schema/edge/directory.ts";
import { EMPTY_HEAD, parseHead } from "../../schema/edge/head.ts";
import { wireReply } from "../doh/wire-format.ts";
import { RequestClient } from "./client.ts";
import { ZoneCache } from "./zone-cache.ts";

/** The root page of the zone "test.", with an SOA, an NS and the address of a.test. */
const ROOT_PAGE =
  "Af8ABgAAAJwAAAADAAAAAAAAAGIAAABNAAAALQR0ZXN0AAAAAAACAAIAAQAAADwAAAAKAAgBYQR0ZXN0AAAGAAEAAAA8AAAAJgAkAWEEdGVzdAABYQR0ZXN0AAAAAAEAAAABAAAAAQAAAAEAAAABAQAAAQAAAC0AAmEAAAAAAAAAABQAAmEAAAABAAEAAQAAADwAAAAGAATAAAIB";

/** It outlives the rehearsal: a collection that finds no instance of a class drops the code optimized for it. */
const CLIENT = new RequestClient({ req: { raw: new Request("https://test/"), method: "GET" } });

/**
 * V8 compiles a function when it is first called. Start-up may take a second and a request 10 ms, so an isolate answers
 * a few queries to itself before it has any to answer.
 */
export function rehearse(): void {
  const id = "0".repeat(64);
  const page = encodeDirectoryPage([
    { name: "test.", publishers: [], contents: { serial: 1, root: id, inline: ROOT_PAGE } },
  ]);
  const { settings, directory } = parseHead(JSON.stringify({ ...EMPTY_HEAD, directory: [{ from: "", id }] }));
  const cache = new ZoneCache();
  const zones = { closest: (name: Uint8Array, start: number) => cache.closest(directory, name, start) };
  const snapshot = { settings: { ...settings, nsid: new Uint8Array() }, zones };
  for (const name of ["test.", "a.test.", "b.test."]) {
    const query = concatBytes([
      Uint8Array.of(0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0),
      parseName(name),
      Uint8Array.of(0, Type.A, 0, Class.IN),
    ]);
    try {
      wireReply(answerQuery(query, CLIENT, snapshot));
    } catch (error) {
      if (!(error instanceof MissingPage)) throw error;
      cache.add(error, page);
    }
  }
}

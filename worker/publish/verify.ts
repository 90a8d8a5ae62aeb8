import { BLOCKLIST_PAGE_TAG, checkBlocklistPage } from "../../engine/blocklist/pages.ts";
import { toHex } from "../../engine/bytes.ts";
import { checkPage, childIds } from "../../engine/image/inspect.ts";
import { canonicalText, parseName } from "../../engine/name.ts";
import { InputError } from "../../engine/problem.ts";
import { decodeDirectoryPage, inlineRoot } from "../../schema/edge/directory.ts";
import { decodeForwarding, FORWARDING_PAGE_TAG } from "../../schema/edge/forwarding.ts";
import { isDirectoryPage, MAX_PAGE_BYTES, type Page } from "../../schema/edge/protocol.ts";
import { malformed } from "../../schema/edge/shape.ts";
import { type LinkedPage, sha256 } from "../storage/pages.ts";

/** Refuses a page that is not what its id says, or that this Worker could not serve. */
export async function verifyPage(page: Page): Promise<LinkedPage> {
  if (page.bytes.length > MAX_PAGE_BYTES) {
    throw new InputError({ cause: `page ${page.id} is over ${MAX_PAGE_BYTES} bytes`, fix: "send smaller pages" });
  }
  await verifyHash(page);
  if (page.bytes[0] === BLOCKLIST_PAGE_TAG) {
    checkBlocklistPage(page.bytes);
    return { ...page, children: [] };
  }
  if (page.bytes[0] === FORWARDING_PAGE_TAG) {
    return { ...page, children: decodeForwarding(page.bytes).blocklists.flatMap(({ pages }) => pages) };
  }
  if (!isDirectoryPage(page)) {
    checkPage(page.bytes);
    return { ...page, children: childIds(page.bytes) };
  }
  const children: string[] = [];
  for (const { name, contents } of decodeDirectoryPage(page.bytes)) {
    if (canonicalText(parseName(name)) !== name) throw malformed("a zone's name in the directory");
    if (!contents) continue;
    const root = inlineRoot(contents);
    if (root) await verifyHash({ id: contents.root, bytes: root });
    children.push(...(root ? childIds(root) : [contents.root]));
  }
  return { ...page, children };
}

async function verifyHash({ id, bytes }: Page): Promise<void> {
  if (toHex(await sha256(bytes)) === id) return;
  throw new InputError({ cause: `page ${id} does not have that hash`, fix: "publish again" });
}

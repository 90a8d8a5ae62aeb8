import { unwatchFile, watchFile } from "node:fs";

const POLL_MS = 200;

interface WatchedZone {
  /** The zone file and all that it includes, as of the last load. */
  readonly files: readonly string[];
  reload(): unknown;
}

/**
 * Reloads a zone when one of its files is saved, until the returned function is called. It polls, because change
 * events miss an editor that saves by renaming, a link's target and a container's mounts.
 */
export function watchZoneFiles(zones: Iterable<WatchedZone>): () => void {
  const watched = new Set<string>();
  const follow = (): void => {
    const files = new Set([...zones].flatMap((zone) => zone.files));
    for (const file of watched.difference(files)) {
      unwatchFile(file);
      watched.delete(file);
    }
    for (const file of files.difference(watched)) {
      watchFile(file, { interval: POLL_MS }, () => reloadUsersOf(file));
      watched.add(file);
    }
  };
  const reloadUsersOf = async (file: string): Promise<void> => {
    await Promise.allSettled([...zones].filter((zone) => zone.files.includes(file)).map((zone) => zone.reload()));
  };
  follow();
  const timer = setInterval(follow, POLL_MS);
  return () => {
    clearInterval(timer);
    for (const file of watched) unwatchFile(file);
  };
}

const MAX_QUOTED = 80;
const LIKE_A_SECRET = /[A-Za-z0-9+/]{14,}={1,2}|[A-Za-z0-9+/]{64,}|(?<=:\/\/).*(?=@)/g;

/** A user's text inside a message: on one line, short, and without a secret that was pasted in the wrong place. */
export function quote(text: string): string {
  const shown = text.slice(0, 4 * MAX_QUOTED).replace(LIKE_A_SECRET, "...");
  const short = shown.length > MAX_QUOTED ? `${shown.slice(0, MAX_QUOTED)}...` : shown;
  return `"${short.replace(/\p{C}/gu, "?")}"`;
}

/** A fix that offers the candidate closest to a misspelt word, if any is close. */
export function didYouMean(word: string, candidates: Iterable<string>): string | undefined {
  const wanted = word.toLowerCase();
  let best: string | undefined;
  let bestDistance = Math.min(1 + Math.floor(wanted.length / 5), 3) + 1;
  for (const candidate of candidates) {
    if (Math.abs(candidate.length - wanted.length) >= bestDistance) continue;
    const distance = editDistance(wanted, candidate.toLowerCase());
    if (distance < bestDistance) [best, bestDistance] = [candidate, distance];
  }
  return best === undefined ? undefined : `did you mean ${quote(best)}?`;
}

/** Insertions, deletions, replacements and swaps of neighbours each count one. */
function editDistance(a: string, b: string): number {
  let twoBack: number[] = [];
  let previous = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      row[j] = Math.min(previous[j] + 1, row[j - 1] + 1, previous[j - 1] + (a[i - 1] === b[j - 1] ? 0 : 1));
      if (i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1])
        row[j] = Math.min(row[j], twoBack[j - 2] + 1);
    }
    [twoBack, previous] = [previous, row];
  }
  return previous[b.length];
}

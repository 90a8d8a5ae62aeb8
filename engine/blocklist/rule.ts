import type { Name } from "../name.ts";

/** What a rule says. Of the rules that match a name, the one with the highest verdict decides. */
export const Verdict = { BLOCK: 0, ALLOW: 1, IMPORTANT_BLOCK: 2, IMPORTANT_ALLOW: 3 } as const;

/** The names that a rule covers. */
export const Scope = { NAME: 1, BELOW: 2, BOTH: 3 } as const;

/** A rule but for its name, in one byte. */
export function ruleByte(verdict: number, scope: number): number {
  return (verdict << 2) | scope;
}

export interface RuleMatch {
  readonly verdict: number;
  /** In the list's file. The edge does not know it. */
  readonly line?: number;
}

export interface Blocklist {
  readonly id: string;
  match(name: Name): RuleMatch | undefined | Promise<RuleMatch | undefined>;
}

export interface Judgement extends RuleMatch {
  readonly list: string;
  readonly blocks: boolean;
}

/** The deciding rule. An exception in one list holds for all, so that people can keep theirs in a file of their own. */
export async function judge(lists: readonly Blocklist[], name: Name): Promise<Judgement | undefined> {
  let best: Judgement | undefined;
  for (const list of lists) {
    const match = await list.match(name);
    if (match === undefined || (best && best.verdict >= match.verdict)) continue;
    best = {
      ...match,
      list: list.id,
      blocks: match.verdict === Verdict.BLOCK || match.verdict === Verdict.IMPORTANT_BLOCK,
    };
  }
  return best;
}

import { InputError, unlessThrown } from "../../engine/problem.ts";

/** Tells whether parsed JSON has the form `T`. Fields that a shape does not name pass through untouched. */
export type Shape<T> = (value: unknown) => value is T;

/** The type that a shape lets through, so that a format is stated once. */
export type TypeOf<S> = S extends Shape<infer T> ? T : never;

/** A field that may be undefined may be absent, as it is from JSON. */
type Fields<T> = { readonly [K in keyof T as undefined extends T[K] ? never : K]: T[K] } & {
  readonly [K in keyof T as undefined extends T[K] ? K : never]?: T[K];
};

export type Json = null | boolean | number | string | readonly Json[] | { readonly [key: string]: Json };

/** Ours goes a dozen levels deep. JSON.parse takes any depth, but JSON.stringify and SQLite do not. */
const MAX_DEPTH = 64;

export const anyJson = (value: unknown): value is Json => value !== undefined;
export const flag = (value: unknown): value is boolean => typeof value === "boolean";
export const count = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;

export function text(pattern: RegExp): Shape<string> {
  return (value): value is string => typeof value === "string" && pattern.test(value);
}

export function optional<T>(shape: Shape<T>): Shape<T | undefined> {
  return (value): value is T | undefined => value === undefined || shape(value);
}

export function listOf<T>(shape: Shape<T>, most = Number.POSITIVE_INFINITY): Shape<readonly T[]> {
  return (value): value is T[] => Array.isArray(value) && value.length <= most && value.every(shape);
}

export function fields<T>(shapes: { [K in keyof T]: Shape<T[K]> }): Shape<Fields<T>> {
  const checks = Object.entries<Shape<unknown>>(shapes);
  return (value): value is Fields<T> =>
    typeof value === "object" && value !== null && checks.every(([key, check]) => check(Reflect.get(value, key)));
}

export const anyText = text(/^/);
/** One line that is safe to print on a terminal. */
export const label = text(/^\P{Cc}{1,1000}$/u);
export const pageId = text(/^[0-9a-f]{64}$/);

/** With `newestFormat`, JSON whose `format` is higher is refused as such, whatever else it holds. */
export function parseJson<T>(source: string, what: string, shape: Shape<T>, newestFormat?: number): T {
  const value: unknown = unlessThrown(() => JSON.parse(source));
  if (value === undefined) throw malformed(what);
  if (newestFormat !== undefined && fields({ format: count })(value) && value.format > newestFormat) {
    const cause = `${what} has format ${value.format}, and this release reads up to ${newestFormat}`;
    throw new InputError({ cause, fix: "upgrade Sheetbend, the Worker first" });
  }
  if (!shape(value)) throw malformed(what);
  if (!isWithinDepth(value, MAX_DEPTH)) throw malformed(what, `nests over ${MAX_DEPTH} deep`);
  return value;
}

function isWithinDepth(value: unknown, depth: number): boolean {
  if (typeof value !== "object" || value === null) return true;
  return depth > 0 && Object.values(value).every((inner) => isWithinDepth(inner, depth - 1));
}

export function malformed(what: string, fault = "is malformed"): InputError {
  return new InputError({ cause: `${what} ${fault}`, fix: "check that both ends run Sheetbend" });
}

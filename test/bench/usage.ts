// What a server costs, with all its threads and descendant processes, read from /proc (see proc(5)).
import { readdirSync, readFileSync } from "node:fs";

const TICKS_PER_SECOND = 100;

/** Commands that put the server on one core and its load on another. */
export const ON_SERVER_CORE = ["taskset", "-c", "0"];
export const ON_CLIENT_CORE = ["taskset", "-c", "1"];

interface ProcessStat {
  pid: number;
  parent: number;
  ticks: number;
}

/** Empty for a process that has ended meanwhile. */
function readProc(pid: number | string, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "utf8");
  } catch {
    return "";
  }
}

function statOf(pid: string): ProcessStat {
  const text = readProc(pid, "stat");
  // The command's name comes first, and may hold spaces.
  const fields = text
    .slice(text.lastIndexOf(")") + 2)
    .split(" ")
    .map(Number);
  const [user, system, endedChildrenUser, endedChildrenSystem] = fields.slice(11);
  return { pid: Number(pid), parent: fields[1], ticks: user + system + endedChildrenUser + endedChildrenSystem };
}

function family(pid: number): ProcessStat[] {
  const all = readdirSync("/proc")
    .filter((name) => /^\d+$/.test(name))
    .map(statOf);
  const members = all.filter((stat) => stat.pid === pid);
  if (members.length === 0) throw new Error(`process ${pid} has ended`);
  for (const member of members) members.push(...all.filter((stat) => stat.parent === member.pid));
  return members;
}

export function cpuSeconds(pid: number): number {
  return family(pid).reduce((sum, { ticks }) => sum + ticks, 0) / TICKS_PER_SECOND;
}

/** Runs `work`, which returns how many things it had the process do. */
export async function perCpuSecond(pid: number, work: () => Promise<number>): Promise<number> {
  const before = cpuSeconds(pid);
  const count = await work();
  return count / (cpuSeconds(pid) - before);
}

export const residentMegabytes = (pid: number): number => megabytes(pid, /VmRSS:\s*(\d+)/);

/** Without the pages of files, such as the program's own, which other processes share and the kernel can drop. */
export const privateMegabytes = (pid: number): number => megabytes(pid, /RssAnon:\s*(\d+)/);

function megabytes(pid: number, field: RegExp): number {
  const kibibytes = family(pid).map((member) => Number(readProc(member.pid, "status").match(field)?.[1] ?? 0));
  return (kibibytes.reduce((sum, size) => sum + size) * 1024) / 1e6;
}

/** The one process of this name that we started, or that `ancestor` did. */
export function childNamed(name: string, ancestor = process.pid): number {
  const found = family(ancestor).filter(({ pid }) => readProc(pid, "comm").trim() === name);
  if (found.length !== 1) throw new Error(`${found.length} processes of ours are named ${name}`);
  return found[0].pid;
}

/** Finer than ticks. It is brought up to date whenever the thread sleeps. */
export function mainThreadMilliseconds(pid: number): number {
  return Number(readProc(pid, "schedstat").split(" ")[0]) / 1e6;
}

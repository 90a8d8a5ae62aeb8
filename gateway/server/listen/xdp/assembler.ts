import { viewOf } from "../../../../engine/bytes.ts";

// As much of the BPF instruction set (RFC 9669) as the filter needs.

export type Register = "r0" | "r1" | "r2" | "r3" | "r4" | "r6" | "r7" | "r8" | "r10";
type Operand = Register | number;
type Width = 1 | 2 | 4 | 8;

interface Instruction {
  readonly opcode: number;
  readonly to?: Register;
  readonly from?: Register;
  /** A jump names a label. */
  readonly offset?: number | string;
  readonly immediate?: number;
}

/** A string is a label for what follows it. */
export type Code = Instruction | string | readonly Code[];

const Class = { LD: 0, LDX: 1, ST: 2, STX: 3, JMP: 5, JMP32: 6, ALU64: 7 } as const;
const FROM_REGISTER = 0x08;
const MEMORY = 0x60;
const WIDTHS = { 4: 0x00, 2: 0x08, 1: 0x10, 8: 0x18 } as const;
const CONDITIONS = { "==": 0x10, ">": 0x20, "&": 0x40, "!=": 0x50, "<=": 0xb0 } as const;
type Condition = keyof typeof CONDITIONS;

function withOperand(opcode: number, to: Register, operand: Operand, offset?: string): Instruction {
  if (typeof operand === "number") return { opcode, to, offset, immediate: operand };
  return { opcode: opcode | FROM_REGISTER, to, offset, from: operand };
}

export const move = (to: Register, value: Operand): Code => withOperand(Class.ALU64 | 0xb0, to, value);
export const add = (to: Register, value: Operand): Code => withOperand(Class.ALU64, to, value);
export const and = (to: Register, value: Operand): Code => withOperand(Class.ALU64 | 0x50, to, value);
export const jump = (label: string): Code => ({ opcode: Class.JMP, offset: label });
/** Takes r1 to r5 and spoils them, and returns in r0. */
export const call = (helper: number): Code => ({ opcode: Class.JMP | 0x80, immediate: helper });
export const exit: Code = { opcode: Class.JMP | 0x90 };

/** Registers are compared whole, and a number with the lower half. */
export function jumpIf(left: Register, condition: Condition, right: Operand, label: string): Code {
  return withOperand((typeof right === "number" ? Class.JMP32 : Class.JMP) | CONDITIONS[condition], left, right, label);
}

export function load(to: Register, width: Width, from: Register, offset: number): Code {
  return { opcode: Class.LDX | MEMORY | WIDTHS[width], to, from, offset };
}

export function store(width: Width, to: Register, offset: number, value: Operand): Code {
  if (typeof value === "number") return { opcode: Class.ST | MEMORY | WIDTHS[width], to, offset, immediate: value };
  return { opcode: Class.STX | MEMORY | WIDTHS[width], to, offset, from: value };
}

/** RFC 9669 §5.4: a source of 1 makes the kernel replace the file descriptor by its map. */
export function loadMap(to: Register, fd: number): Code {
  return [{ opcode: Class.LD | WIDTHS[8], to, from: "r1", immediate: fd }, { opcode: 0 }];
}

export function assemble(code: Code): Uint8Array {
  const instructions: Instruction[] = [];
  const labels = new Map<string, number>();
  const lay = (part: Code): void => {
    if (typeof part === "string") labels.set(part, instructions.length);
    else if ("opcode" in part) instructions.push(part);
    else part.forEach(lay);
  };
  lay(code);
  const bytes = new Uint8Array(8 * instructions.length);
  for (const [i, { opcode, to = "r0", from = "r0", offset = 0, immediate = 0 }] of instructions.entries()) {
    const target = typeof offset === "number" ? i + 1 + offset : labels.get(offset);
    if (target === undefined) throw new Error(`there is no label ${offset}`);
    bytes.set([opcode, Number(to.slice(1)) | (Number(from.slice(1)) << 4)], 8 * i);
    viewOf(bytes).setInt16(8 * i + 2, target - i - 1, true);
    viewOf(bytes).setInt32(8 * i + 4, immediate, true);
  }
  return bytes;
}

import { getSystemErrorName } from "node:util";
import koffi from "koffi";

// The names are Knot's, so that scripts which watch knotd watch us.
const BUS_NAME = "cz.nic.knotd";
const OBJECT_PATH = "/cz/nic/knotd";
const INTERFACE = "cz.nic.knotd.events";

/** D-Bus type codes, and the C type that each is passed as. */
const C_TYPES: Record<string, string> = { s: "str", u: "uint32_t", q: "int" };

/** Signals on the system bus, through libsystemd's sd-bus. */
export class SystemBus {
  readonly #library = koffi.load("libsystemd.so.0");
  readonly #emit = this.#library.func("int sd_bus_emit_signal(void *, str, str, str, str, ...)");
  readonly #process = this.#library.func("int sd_bus_process(void *, void *)");
  readonly #bus: bigint;

  /** Throws if there is no bus, or if its policy does not let this user own the name. */
  constructor() {
    const bus: bigint[] = [0n];
    succeed(this.#library.func("int sd_bus_open_system(_Out_ void **)")(bus));
    this.#bus = bus[0];
    try {
      succeed(this.#library.func("int sd_bus_request_name(void *, str, uint64_t)")(this.#bus, BUS_NAME, 0));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** `types` has a type code for each value. A signal that cannot be sent is lost. */
  signal(member: string, types = "", ...values: (string | number)[]): void {
    this.#emit(
      this.#bus,
      OBJECT_PATH,
      INTERFACE,
      member,
      types,
      ...values.flatMap((value, i) => [C_TYPES[types[i]], value]),
    );
    // This writes what is queued, and refuses what others have sent us.
    while (this.#process(this.#bus, null) > 0);
  }

  close(): void {
    this.#library.func("void *sd_bus_flush_close_unref(void *)")(this.#bus);
  }
}

function succeed(result: number): void {
  if (result < 0) throw new Error(getSystemErrorName(result));
}

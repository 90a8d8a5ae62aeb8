// Imported by tests that start many gateways and are not about UDP or TCP, whose threads would take most of their time.
process.env.SHEETBEND_TCP = "portable";
process.env.SHEETBEND_UDP = "portable";

// Imported by tests that start many gateways and are not about UDP, whose threads would take most of their time.
process.env.SHEETBEND_UDP = "portable";

"""A DoQ client that is not ours.

Usage: PORT CA_FILE, then ask NAME TYPE, axfr ZONE [lossy], raw HEX TIMES [open], early NAME, idle, one-way, unread ZONE,
starved NAME, size NAME, cancel ZONE or second.
"""
import asyncio, sys
import dns.message, dns.query, dns.update, dns.zone
from aioquic.asyncio import QuicConnectionProtocol, connect
from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.events import ConnectionTerminated, StreamDataReceived, StreamReset

port, ca, verb, *args = int(sys.argv[1]), *sys.argv[2:]


class Watcher(QuicConnectionProtocol):
    def __init__(self, *given, **named):
        super().__init__(*given, **named)
        self.outcome, self.data = asyncio.get_running_loop().create_future(), b""

    def quic_event_received(self, event):
        if self.outcome.done():
            return
        if isinstance(event, StreamDataReceived):
            self.data += event.data
            if event.end_stream:
                self.outcome.set_result(self.data and dns.message.from_wire(self.data[2:]).answer[0].to_text())
        elif isinstance(event, (StreamReset, ConnectionTerminated)):
            self.outcome.set_result(f"{type(event).__name__} {event.error_code}")


class Lossy(QuicConnectionProtocol):
    """Loses every 20th datagram, and some in a row."""
    seen = 0

    def datagram_received(self, data, addr):
        self.seen += 1
        if self.seen % 20 and not 300 <= self.seen < 304:
            super().datagram_received(data, addr)


class Ethernet(QuicConnectionProtocol):
    def datagram_received(self, data, addr):
        if len(data) > 1452:
            sys.exit(f"a datagram of {len(data)} bytes")
        super().datagram_received(data, addr)


def opened(ticket=None, protocol=Watcher, room=2**20, **options):
    settings = QuicConfiguration(alpn_protocols=["doq"], server_name="dns.example", cafile=ca, session_ticket=ticket, max_data=room)
    return connect("127.0.0.1", port, configuration=settings, create_protocol=protocol, **options)


async def outcome(client, data, end=True):
    client._quic.send_stream_data(0, data, end)
    client.transmit()
    while not client.outcome.done():
        client._quic.send_ping(0)
        client.transmit()
        await asyncio.wait([client.outcome], timeout=0.2)
    return client.outcome.result()


async def main():
    if verb == "raw":
        async with opened() as client:
            print(await outcome(client, bytes.fromhex(args[0]) * int(args[1]), len(args) == 2))
    elif verb == "early":
        query, tickets = dns.message.make_query(args[0], "A", id=0).to_wire(prepend_length=True), []
        async with opened(session_ticket_handler=tickets.append) as client:
            await outcome(client, query)
        async with opened(tickets[-1] if tickets else None, wait_connected=False) as client:
            print(await outcome(client, query))
    elif verb in ("idle", "one-way"):
        async with opened() as client:
            if verb == "one-way":
                client._quic.send_stream_data(2, b"x")
                client.transmit()
            print(await client.outcome)
    elif verb == "unread":
        async with opened() as client:
            client._quic._write_stream_limits = lambda **_: None
            client.quic_event_received = lambda event: isinstance(event, StreamReset) and Watcher.quic_event_received(client, event)
            print(await outcome(client, dns.message.make_query(args[0], "AXFR", id=0).to_wire(prepend_length=True)))
    elif verb == "starved":
        async with opened(room=10) as client:
            client._quic._write_connection_limits = lambda **_: None
            print(await outcome(client, dns.message.make_query(args[0], "A", id=0).to_wire(prepend_length=True)))
    elif verb == "size":
        async with opened() as client:
            await outcome(client, dns.message.make_query(args[0], "A", id=0, use_edns=0).to_wire(prepend_length=True))
            print(len(client.data) - 2)
    elif verb == "cancel":
        async with opened() as client:
            update = dns.update.UpdateMessage(args[0], id=0)
            update.add("cancelled", 60, "TXT", "x")
            client._quic.send_stream_data(0, update.to_wire(prepend_length=True), True)
            await client.ping()
            client._quic.stop_stream(0, 3)
            client.transmit()
            await client.wait_closed()
            print("closed by the server")
    elif verb == "second":
        async with opened():
            try:
                async with asyncio.timeout(3), opened() as second:
                    await second.ping()
                    print("connected")
            except (TimeoutError, ConnectionError):
                print("refused")


if verb == "ask":
    reply = dns.query.quic(dns.message.make_query(*args), "127.0.0.1", 10, port, verify=ca, server_hostname="dns.example")
    print(reply.answer[0].to_text())
elif verb == "axfr":
    async def transfer():
        async with opened(protocol=Lossy if args[1:] else Ethernet) as client:
            reader, writer = await client.create_stream()
            writer.write(dns.message.make_query(args[0], "AXFR", id=0).to_wire(prepend_length=True))
            writer.write_eof()
            data, records = await reader.read(), 0
        while data:
            end = 2 + int.from_bytes(data[:2])
            assert end <= len(data), "the stream ended inside a message"
            records += len(dns.message.from_wire(data[2:end], xfr=True, one_rr_per_rrset=True).answer)
            data = data[end:]
        print(records)
    asyncio.run(transfer())
else:
    asyncio.run(asyncio.wait_for(main(), 20))

"""A C37.118.2 encoder, capture writer and server that share no code with the product."""

import binascii
import cmath
import socket
import struct
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import dpkt

EPOCH_S = 1_700_000_000
TIME_BASE = 16_777_215


@dataclass(frozen=True)
class Pmu:
    name: str
    phasors: tuple = ("VA",)
    """Names; one that starts with I is a current."""
    polar: bool = True
    floats: bool = True
    unit: int = 100_000
    """Of an integer count, in 1e-5 volts or amperes."""
    analogs: int = 0
    float_analogs: bool = False
    float_frequency: bool = False
    statuses: tuple = ()

    @property
    def words(self):
        return -(-len(self.statuses) // 16)


def framed(kind, body, idcode=7, time_s=0.0, version=2):
    second, fraction = divmod(time_s, 1)
    ticks = round(fraction * TIME_BASE)
    header = (0xAA, kind << 4 | version, len(body) + 16, idcode, EPOCH_S + int(second), ticks)
    frame = struct.pack(">BBHHII", *header) + body
    return frame + binascii.crc_hqx(frame, 0xFFFF).to_bytes(2)


def configuration(pmus, rate=30, idcode=7):
    body = struct.pack(">IH", TIME_BASE, len(pmus))
    for number, pmu in enumerate(pmus):
        form = pmu.polar + 2 * pmu.floats + 4 * pmu.float_analogs + 8 * pmu.float_frequency
        bits = [*pmu.statuses, *[""] * (16 * pmu.words - len(pmu.statuses))]
        body += _name(pmu.name)
        body += struct.pack(">5H", number, form, len(pmu.phasors), pmu.analogs, pmu.words)
        body += b"".join(map(_name, [*pmu.phasors, *["analog"] * pmu.analogs, *bits]))
        for name in pmu.phasors:
            body += struct.pack(">I", name.startswith("I") << 24 | pmu.unit)
        body += bytes(4 * (pmu.analogs + pmu.words) + 4)
    return framed(3, body + struct.pack(">h", rate), idcode)


def data(pmus, values, time_s, idcode=7, stat=None):
    """`values` has each PMU's phasors and then its statuses; `stat` maps names to STAT words."""
    parts, values = [], iter(values)
    for pmu in pmus:
        parts.append(struct.pack(">H", (stat or {}).get(pmu.name, 0)))
        parts += [_phasor(pmu, next(values)) for _ in pmu.phasors]
        parts.append(b"\x11" * (8 if pmu.float_frequency else 4))
        parts.append(b"\x22" * pmu.analogs * (4 if pmu.float_analogs else 2))
        bits = sum(int(next(values).real) << bit for bit in range(len(pmu.statuses)))
        parts += [struct.pack(">H", bits >> 16 * word & 0xFFFF) for word in range(pmu.words)]
    return framed(0, b"".join(parts), idcode, time_s)


def _name(text):
    return text.encode().ljust(16)[:16]


def _phasor(pmu, value):
    if pmu.floats:
        return struct.pack(">ff", *(cmath.polar(value) if pmu.polar else (value.real, value.imag)))
    value /= pmu.unit * 1e-5
    if pmu.polar:
        return struct.pack(">Hh", round(abs(value)), round(cmath.phase(value) * 1e4))
    return struct.pack(">hh", round(value.real), round(value.imag))


def packet(payload, sequence=None, sender=1):
    """An Ethernet frame: TCP at this sequence number, or else UDP."""
    if sequence is None:
        segment = dpkt.udp.UDP(sport=4713, dport=50000, ulen=8 + len(payload), data=payload)
    else:
        segment = dpkt.tcp.TCP(sport=4712, dport=50000, seq=sequence % 2**32, data=payload)
        segment.flags = dpkt.tcp.TH_ACK
    protocol = 17 if sequence is None else 6
    ip = dpkt.ip.IP(src=bytes([192, 0, 2, sender]), dst=bytes([192, 0, 2, 99]), p=protocol)
    ip.data = segment
    return bytes(dpkt.ethernet.Ethernet(data=ip))


def write_capture(path, packets, form=dpkt.pcap):
    with path.open("wb") as file:
        writer = form.Writer(file, snaplen=1 << 17)
        for each in packets:
            writer.writepkt(each, ts=0)
    return path


@contextmanager
def serving(configuration_frame, sessions):
    """A PMU on loopback that sends each of `sessions` on a connection of its own, then hangs up.

    Yields its address and the commands that it has received. It listens until the block ends.
    """
    commands, stop = [], threading.Event()

    def await_command(connection):
        frame = connection.recv(18, socket.MSG_WAITALL)
        if len(frame) == 18 and binascii.crc_hqx(frame, 0xFFFF) == 0 and frame[1] >> 4 == 4:
            commands.append((int.from_bytes(frame[4:6]), int.from_bytes(frame[14:16])))

    def serve():
        waiting = list(sessions)
        while not stop.is_set():
            with suppress(OSError), listener.accept()[0] as connection:
                connection.settimeout(20)
                await_command(connection)
                if waiting and (session := waiting.pop(0)) is not None:
                    connection.sendall(configuration_frame)
                    await_command(connection)
                    for chunk in session:
                        connection.sendall(chunk)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(0.05)
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield f"tcp://127.0.0.1:{listener.getsockname()[1]}/7", commands
        finally:
            stop.set()
            thread.join()

"""Writers of small SEG-2, SEG-Y and SU files, byte by byte as the standards give them."""

import struct

import numpy as np

DTYPES = {1: "i2", 2: "i4", 4: "f4", 5: "f8"}


def strings(order, **headers):
    texts = [f"{key} {value}\0".encode() for key, value in headers.items() if value is not None]
    block = b"".join(struct.pack(f"{order}H", len(text) + 2) + text for text in texts) + b"\0\0"
    return block + b"\0" * (-len(block) % 4)


def twenty_bits(trace, order):
    """Four exponents of 4 bits, and then four mantissas in one's complement."""
    exponent = np.maximum(np.ceil(np.log2(np.abs(trace) + 1)) - 15, 0).astype(int).reshape(-1, 4)
    mantissa = (trace.reshape(-1, 4) / 2**exponent).astype(int)
    words = np.c_[exponent @ 16 ** np.arange(4), (mantissa - (mantissa < 0)) % 2**16]
    return words.astype(f"{order}u2").tobytes()


def write_seg2(
    path, samples, source, receivers, *, interval=250e-6, delay=0, code=4, order="<", **top
):
    head, blocks = strings(order, **top), []
    for trace, receiver in zip(samples, receivers, strict=True):
        text = strings(
            order,
            SAMPLE_INTERVAL=interval,
            DELAY=delay,
            SOURCE_LOCATION=source,
            RECEIVER_LOCATION=receiver,
        )
        data = (
            twenty_bits(trace, order) if code == 3 else trace.astype(order + DTYPES[code]).tobytes()
        )
        sizes = struct.pack(f"{order}HHLLB", 0x4422, 32 + len(text), len(data), len(trace), code)
        blocks.append(sizes.ljust(32, b"\0") + text + data)
    count = len(blocks)
    pointers = 32 + 4 * count + len(head) + np.cumsum([0, *map(len, blocks[:-1])])
    start = struct.pack(f"{order}4H6B", 0x3A55, 1, 4 * count, count, 1, 0, 0, 1, 10, 0)
    table = struct.pack(f"{order}{count}L", *pointers)
    path.write_bytes(start.ljust(32, b"\0") + table + head + b"".join(blocks))
    return path


def write_segy(path, samples, sources, receivers, *, order=">", su=False, scalar=-10, units=1):
    """Positions are the integers of the headers. Heights are 12.5, and the delay is -5 ms."""
    binary = bytearray(3600)
    struct.pack_into(f"{order}5H", binary, 3216, 500, 0, samples.shape[1], 0, 5)
    parts = [] if su else [binary]
    for trace, source, receiver in zip(samples, sources, receivers, strict=True):
        header = bytearray(240)
        struct.pack_into(f"{order}2i", header, 40, 125, 125)
        struct.pack_into(f"{order}2h4ih", header, 68, -10, scalar, source, 0, receiver, 0, units)
        struct.pack_into(f"{order}3h2H", header, 108, -5, 0, 0, len(trace), 500)
        parts += [header, trace.astype(f"{order}f4").tobytes()]
    path.write_bytes(b"".join(parts))
    return path

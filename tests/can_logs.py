"""Made-up CAN traffic, built from the byte layouts and not from the product's own descriptions of them."""

import struct


def isotp(can_id, message, address=b"", bus="can0"):
    room = 7 - len(address)
    if len(message) <= room:
        pdus = [bytes([len(message)]) + message]
    else:
        pdus = [struct.pack(">H", 0x1000 | len(message)) + message[: room - 1]]
        for number, start in enumerate(range(room - 1, len(message), room), 1):
            pdus.append(bytes([0x20 | number % 16]) + message[start : start + room])
    return [(bus, can_id, (address + pdu).ljust(8, b"\xff")) for pdu in pdus]


def leaf_cells(cells_mv, bus="can0"):
    pack = sum(3900 if mv == 0xFFFF else mv for mv in cells_mv) // 10
    return isotp(0x7BB, b"\x61\x02" + struct.pack(">98H", *cells_mv, pack, pack), bus=bus)


def leaf_soh(percent, bus="can0"):
    return isotp(0x7BB, b"\x61\x61" + struct.pack(">HH6x", 0, round(percent * 100)), bus=bus)


def leaf_power(volts, amps, bus="can0"):
    data = struct.pack(">hH3x", round(amps * 2) << 5, round(volts * 2) << 6)
    remainder = int.from_bytes(data) << 8
    for bit in range(63, 7, -1):
        if remainder >> bit & 1:
            remainder ^= 0x185 << bit - 8
    return [(bus, 0x1DB, data + bytes([remainder]))]


def leaf_soc(percent):
    return [("can0", 0x55B, struct.pack(">H6x", round(percent * 10) << 6))]


def kia_state(volts, discharge_a=0.0, soc=50.0, charged_ah=1200.0, discharged_ah=1190.0, insulation_kohm=3000):
    data = bytearray(59)
    data[4] = round(soc * 2)
    struct.pack_into(">hHbb", data, 10, round(discharge_a * 10), round(volts * 10), 22, 20)
    struct.pack_into(">II", data, 30, round(charged_ah * 10), round(discharged_ah * 10))
    struct.pack_into(">H", data, 57, insulation_kohm)
    return isotp(0x7EC, b"\x62\x01\x01" + data)


def kia_cells(steps):
    frames = []
    for block in range(3):
        frames += isotp(0x7EC, bytes([0x62, 1, 2 + block, 255, 255, 255, 255, *steps[32 * block : 32 * block + 32]]))
    return frames


def candump(frames, step_s=0.01):
    return "".join(
        f"({1_700_000_000 + index * step_s:.6f}) {bus} {can_id:03X}#{data.hex().upper()}\n"
        for index, (bus, can_id, data) in enumerate(frames)
    )

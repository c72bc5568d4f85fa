"""Follows the PAT and the PMTs (ISO/IEC 13818-1, 2.4.4) to learn which PIDs carry video."""

import zlib
from collections.abc import Container

from overlayd.streams.data.mpegts.packets import pid_at

PAT_PID = 0
PAT = 0
PMT = 2
MAX_PROGRAMMES = 256

_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def _is_intact(section: bytes) -> bool:
    # MPEG's CRC is zlib's with the bits in the other order, and without the final inversion.
    return zlib.crc32(section.translate(_MIRRORED)) == 0xFFFFFFFF


class Tables:
    def __init__(self, video_types: Container[int]) -> None:
        self._video_types = video_types
        # Stream types by PID. Replaced, not changed, so that a change is cheap to notice.
        self.video: dict[int, int] = {}
        # The unfinished section of every PID that carries tables.
        self.sections = {PAT_PID: b""}
        # By programme number: the PAT section that lists it and the PID of its PMT.
        self._programmes: dict[int, tuple[int, int]] = {}
        self._streams: dict[int, dict[int, int]] = {}

    def feed(self, pid: int, payload: bytes, starts: bool) -> None:
        if not payload:
            return
        begun = self.sections[pid]
        if starts:
            pointer = 1 + payload[0]
            if begun:
                self._read_sections(pid, begun + payload[1:pointer])
            self.sections[pid] = self._read_sections(pid, payload[pointer:])
        elif begun:
            self.sections[pid] = self._read_sections(pid, begun + payload)

    def _read_sections(self, pid: int, data: bytes) -> bytes:
        """Returns the unfinished one, which its 12-bit length keeps small."""
        while data and data[0] != 0xFF:
            size = 3 + (int.from_bytes(data[1:3]) & 0xFFF)
            if len(data) < size:
                return data
            section, data = data[:size], data[size:]
            # The lowest bit of the sixth byte is clear in a table that does not apply yet.
            if size >= 12 and section[5] & 1 and _is_intact(section):
                if pid == PAT_PID and section[0] == PAT:
                    self._read_pat(section[:-4])
                elif section[0] == PMT:
                    self._read_pmt(pid, section[:-4])
        return b""

    def _read_pat(self, section: bytes) -> None:
        part, last_part = section[6:8]
        programmes = {
            number: place
            for number, place in self._programmes.items()
            if place[0] != part and place[0] <= last_part
        }
        for at in range(8, len(section) - 3, 4):
            # Programme 0 points at the network table.
            if (number := int.from_bytes(section[at : at + 2])) and len(programmes) < MAX_PROGRAMMES:
                programmes[number] = part, pid_at(section, at + 2)
        if programmes != self._programmes:
            self._programmes = programmes
            pids = [PAT_PID, *(pid for _, pid in programmes.values())]
            self.sections = {pid: self.sections.get(pid, b"") for pid in pids}
            self._streams = {number: old for number, old in self._streams.items() if number in programmes}
            self._collect_video()

    def _read_pmt(self, pid: int, section: bytes) -> None:
        number = int.from_bytes(section[3:5])
        if number not in self._programmes or self._programmes[number][1] != pid:
            return
        streams = {}
        at = 12 + (int.from_bytes(section[10:12]) & 0xFFF)
        while at + 5 <= len(section):
            if section[at] in self._video_types:
                streams[pid_at(section, at + 1)] = section[at]
            at += 5 + (int.from_bytes(section[at + 3 : at + 5]) & 0xFFF)
        # Contents are compared, not versions: a restarted encoder begins at version 0 again.
        if streams != self._streams.get(number):
            self._streams[number] = streams
            self._collect_video()

    def _collect_video(self) -> None:
        self.video = {pid: type_ for streams in self._streams.values() for pid, type_ in streams.items()}

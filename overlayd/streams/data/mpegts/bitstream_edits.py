"""Edits the video after a cut, so that a decoder does not look for pictures that it never got."""

from contextlib import suppress

from overlayd.streams.data.mpegts import h264
from overlayd.streams.data.mpegts.h264 import ParameterSets, Slice, digits, escape, golomb, unescape
from overlayd.streams.data.mpegts.packets import BARE_PES_HEADER, START_CODE, pack
from overlayd.streams.data.mpegts.pictures import READERS

FORGET, RESET = 1, 5
# No picture from before the entry can be named after this many reference frames.
MAX_AGE = 32
# Far from where encoders begin to count, since two IDR pictures in a row must differ.
FIRST_IDR_ID = 30000


def end_of_hevc_sequence(pid: int) -> bytes:
    """Makes a decoder start afresh at the CRA picture that follows."""
    return pack(pid, BARE_PES_HEADER + START_CODE + b"\x48\1")


def with_parameter_sets(video: bytes, sets: bytes, stream_type: int) -> bytes:
    """A delimiter has to stay first."""
    at = video.find(START_CODE) + len(START_CODE)
    reader = READERS.get(stream_type)
    if reader and at < len(video) and reader.type_of(video[at]) == reader.DELIMITER:
        at = len(video[: max(video.find(START_CODE, at), 0)].rstrip(b"\0"))
        return video[:at] + sets + video[at:]
    return sets + video


class OpenGroups:
    """Lets H.264 go on at a key frame that is not IDR.

    Frame numbers, picture order and reference marking run on across such a frame. So after a cut an I
    picture becomes an IDR picture, and the slices behind it count from there until the encoder's next one.
    """

    def __init__(self) -> None:
        self.is_editing = False
        self._sets = ParameterSets()
        self._frame_shift = self._order_shift = 0
        # The latest frame number, and how far it has risen since the entry.
        self._frame = self._age = 0
        self._cuts = 0

    def edit(self, video: bytes, is_entry: bool, is_cut: bool) -> bytes:
        """Takes a frame. A decoder that has had nothing before an entry needs no IDR picture."""
        before, *nals = video.split(START_CODE)
        for nal in filter(None, nals):
            self._sets.read(nal)
        places = [n for n, nal in enumerate(nals) if nal and nal[0] & 0x1F in (h264.SLICE, h264.IDR)]
        if any(nals[n][0] & 0x1F == h264.IDR for n in places):
            self._stop()
            return video
        with suppress(EOFError, KeyError):
            slices = {n: Slice(nals[n], self._sets) for n in places}
            first = [n for n in places if slices[n].field == slices[places[0]].field]
            as_idr = is_entry and is_cut and all(slices[n].type == h264.INTRA for n in first)
            if is_entry and first:
                self._enter(nals[first[0]], as_idr)
            for n in places if self.is_editing else ():
                nals[n] = self._rewrite(nals[n], slices[n], as_idr and n in first)
            if not self.is_editing or (self._age > MAX_AGE and not (self._frame_shift or self._order_shift)):
                self._stop()
        return START_CODE.join([before, *nals])

    def _stop(self) -> None:
        self.is_editing, self._frame_shift, self._order_shift = False, 0, 0

    def _enter(self, nal: bytes, as_idr: bool) -> None:
        header = Slice(nal, self._sets)
        if as_idr:
            self._frame_shift, self._order_shift = header.frame, header.bits.fixed(header.sequence.order_bits)
        self._frame, self._age, self.is_editing = header.frame, 0, True
        self._cuts += as_idr

    def _rewrite(self, nal: bytes, header: Slice, as_idr: bool) -> bytes:
        bits, sequence = header.bits, header.sequence
        self._age += (header.frame - self._frame) % (1 << sequence.frame_bits)
        self._frame = header.frame
        new = bits.digits[:3] + (f"{h264.IDR:05b}" if as_idr else bits.digits[3:8])
        new += bits.digits[8 : header.frame_at] + _low(header.frame - self._frame_shift, sequence.frame_bits)
        new += bits.digits[header.frame_at + sequence.frame_bits : bits.at]
        new += golomb(FIRST_IDR_ID + self._cuts % 2) if as_idr else ""
        new += _low(bits.fixed(sequence.order_bits) - self._order_shift, sequence.order_bits)
        at = bits.at
        header.skip_to_marking()
        new += bits.digits[at : bits.at]
        if nal[0] & 0x60:
            marking = self._marking(header)
            new += "00" if as_idr else marking
        at = bits.at
        header.skip_to_data()
        new += bits.digits[at : bits.at]

        body = nal.rstrip(b"\0")
        data = unescape(body)
        if header.coding.is_cabac or not (len(new) - bits.at) % 8:
            whole = -(-bits.at // 8)
            new += "1" * (-len(new) % 8) if header.coding.is_cabac else bits.digits[bits.at : 8 * whole]
            rest = data[whole:]
        else:
            new, rest = new + digits(data)[bits.at :].rstrip("0"), b""
            new += "0" * (-len(new) % 8)
        return escape(int(new, 2).to_bytes(-(-len(new) // 8)) + rest) + nal[len(body) :]

    def _marking(self, header: Slice) -> str:
        """Without the orders to forget pictures from before the entry."""
        operations = header.read_marking()
        if operations is None:
            return "0"
        if [RESET] in operations:
            self.is_editing = False
        known = self._age if header.field is None else 2 * self._age + 1
        kept = [operation for operation in operations if operation[0] != FORGET or operation[1] < known]
        codes = "".join(golomb(value) for operation in kept for value in operation)
        return "1" + codes + golomb(0) if kept or not operations else "0"


def _low(value: int, width: int) -> str:
    return f"{value % (1 << width) | 1 << width:b}"[1:]

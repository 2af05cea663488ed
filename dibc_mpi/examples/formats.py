"""The bytes of small CSV and FCS files."""

from collections.abc import Iterable, Mapping, Sequence

from dibc_mpi.arrays import Floats
from dibc_mpi.readers.fcs.data_sets import HEADER_BYTES

FCS_RANGE = 1 << 18


def csv_bytes(header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    """No cell may hold a comma or a quote."""
    return "".join(",".join(map(str, row)) + "\n" for row in (header, *rows)).encode()


def fcs_bytes(events: Floats, markers: Mapping[str, str], keywords: Mapping[str, object]) -> bytes:
    """FCS 3.1, under 100 MB. `markers` has each detector's marker or "", in the events' order."""
    data = events.astype("<f4").tobytes()
    given = {"$MODE": "L", "$DATATYPE": "F", "$BYTEORD": "1,2,3,4", **keywords}
    given |= {"$PAR": len(markers), "$TOT": len(events), "$NEXTDATA": 0}
    given |= {f"${end}{name}": 0 for name in ("ANALYSIS", "STEXT") for end in ("BEGIN", "END")}
    for number, (detector, marker) in enumerate(markers.items(), 1):
        channel = {"N": detector, "S": marker, "B": 32, "E": "0,0", "R": FCS_RANGE}
        given |= {f"$P{number}{letter}": value for letter, value in channel.items() if value}

    def text(start: int) -> bytes:
        # Of one width, so that the offsets do not move what they point at.
        offsets = {"$BEGINDATA": f"{start:08d}", "$ENDDATA": f"{start + len(data) - 1:08d}"}
        pairs = (f"{key}|{value}|" for key, value in (given | offsets).items())
        return b"|" + "".join(pairs).encode()

    start = HEADER_BYTES + len(text(0))
    ends = HEADER_BYTES, start - 1, start, start + len(data) - 1, 0, 0
    header = "FCS3.1    " + "".join(f"{offset:8d}" for offset in ends)
    no_checksum = b"00000000"
    return header.encode() + text(start) + data + no_checksum

"""The public record of a ceremony, from which anyone can repeat the check of its opened runs."""

import datetime
import os
from pathlib import Path

import msgspec

from tpaillier.core.errors import FormatError, InputError, KeyMismatchError
from tpaillier.core.io.files import StrPath, read_file
from tpaillier.core.io.formats import JSON_ERRORS, Format, damaged
from tpaillier.core.public_key import KEY_FILE_LIMIT
from tpaillier.core.security import check_key_bits
from tpaillier.threshold.ceremony.covert import Outcome
from tpaillier.threshold.ceremony.replay import find_fault
from tpaillier.threshold.ceremony.run import VERSION, OnProgress
from tpaillier.threshold.ceremony.transcript import Transcript

RECORD_FILE = "ceremony.record"


class Participant(msgspec.Struct, frozen=True):
    name: str
    identity: str


class Record(msgspec.Struct, frozen=True):
    """Both parties write the same bytes. Version 1 has no `runs`, and no transcript for a body."""

    key: str
    bits: int
    epoch: str
    date: datetime.datetime
    c1: Participant
    c2: Participant
    runs: int = 1


RECORD_FORMAT = Format("ceremony-record", 2, Record, oldest=1)


def now() -> datetime.datetime:
    return datetime.datetime.now(datetime.UTC).replace(microsecond=0)


def dump_record(outcome: Outcome, date: datetime.datetime, names: tuple[str, str]) -> bytes:
    share, transcript = outcome
    c1, c2 = (Participant(name, side.identity) for name, side in zip(names, transcript.sides, strict=True))
    record = Record(share.public.fingerprint, transcript.bits, share.epoch, date, c1, c2, transcript.count)
    return RECORD_FORMAT.dumps(record, msgspec.json.encode(transcript))


def parse_record(data: bytes, source: str) -> tuple[Record, Transcript | None]:
    record, body = RECORD_FORMAT.loads(data, source)
    if not body and record.runs == 1:
        return record, None
    try:
        transcript = msgspec.json.decode(body, type=Transcript)
        check_key_bits(transcript.bits, insecure=True)
    except (*JSON_ERRORS, InputError) as error:
        raise damaged(source, f"bad transcript: {error}") from None
    runs, sides = record.runs, transcript.sides
    if (
        (transcript.bits, transcript.count, len(transcript.runs)) != (record.bits, runs, runs)
        or [side.identity for side in sides] != [record.c1.identity, record.c2.identity]
        or any((len(side.commitments), len(side.seeds)) != (runs + 1, runs - 1) for side in sides)
    ):
        raise damaged(source, "its transcript does not match its header")
    return record, transcript


def replay_record(path: StrPath, progress: OnProgress) -> Record:
    """Repeat the opened runs of a record, or of a key folder's record. Raises unless all is as recorded."""
    file = Path(path, RECORD_FILE) if os.path.isdir(path) else path
    record, transcript = parse_record(read_file(file, KEY_FILE_LIMIT), str(file))
    if transcript is None or transcript.count == 1:
        raise InputError(
            f"{file} is of a ceremony with one run, so nothing was opened that could be checked; "
            "only a new key from `tpaillier ceremony --runs 20` can be"
        )
    if transcript.version != VERSION:
        raise FormatError(
            f"{file} is of ceremony version {transcript.version} and this release replays {VERSION}; "
            "use the release that made it"
        )
    fault = find_fault(transcript, progress)
    if not fault and transcript.runs[transcript.kept()].key != record.key:
        fault = "its key is not that of the run which the coins kept"
    if fault:
        raise KeyMismatchError(f"{file} fails the check: {fault}; do not rely on this record")
    return record

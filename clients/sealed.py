"""A client's last step in sealed search: from padded answers to ids."""

import numpy as np

from slsi.proto import limits
from slsi.proto.v1 import search_pb2 as pb
from slsi.protocol.errors import ProtocolError
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.primitives.aes import Prg
from slsi.protocol.sealed.answers import Answer, unpad
from slsi.protocol.sealed.labels import BLOCK, open_labels

_MALFORMED = "the index server sent a malformed answer"


def open_answers(reply: pb.QueryReply, key: bytes, family: SealedFamily) -> list[pb.Neighbours]:
    """Each query's results. `key` is the answer key that went to the helper."""
    if sum(part.queries for part in reply.answers) > limits.ROWS or any(
        len(part.labels) < 2 * BLOCK * part.queries * part.entries for part in reply.answers
    ):
        raise ProtocolError(_MALFORMED)
    pad, results = Prg(key), []
    for part in reply.answers:
        if not part.entries:
            results += [pb.Neighbours() for _ in range(part.queries)]
            continue
        for labels, scores in zip(*unpad(_padded(part), pad), strict=True):
            ids = [name for name in open_labels(reply.label_key, map(bytes, labels)) if name]
            results.append(pb.Neighbours(ids=ids, scores=family.value(scores[: len(ids)]).tolist()))
    return results


def left_out_warning(records: int) -> str:
    return (
        f"{records:,} records were not searched, because the helper lacks its half of them; "
        "restore backups of the two servers that were made together, or enrol the records again"
    )


def _padded(part: pb.SealedAnswers) -> Answer:
    try:
        labels = np.frombuffer(part.labels, np.uint8).reshape(part.queries, part.entries, -1)
        scores = np.frombuffer(part.scores, "<u4")
        return Answer(labels, scores.reshape(part.queries, part.entries if len(scores) else 0))
    except ValueError:
        raise ProtocolError(_MALFORMED) from None

"""The Cox proportional-hazards loss."""

from typing import Any

from cvxppg.atoms.error import ModelError
from cvxppg.atoms.term import TermAtom, as_argument
from cvxppg.functions.survival import Cox


def _numbers(name: str, vector: Any) -> Any:
    try:
        return as_argument(vector, "cox", name)
    except ModelError:
        raise
    except (TypeError, ValueError) as error:
        raise ModelError(f"In cox: {name} must hold numbers ({error}).") from None


class cox(TermAtom):
    """The negative log partial likelihood of the scores, summed over the events. It is convex.

    `score`, `time` and `event` are vectors with one entry a subject. `event` is 1 where the event was
    seen at `time`, and 0 where the subject was censored then. `ties` is "efron" or "breslow".
    """

    kind = Cox
    nonnegative = True

    def __init__(self, score: Any, time: Any, event: Any, ties: str = "efron") -> None:
        if ties not in ("efron", "breslow"):
            raise ModelError(f"In cox: ties must be 'efron' or 'breslow', not {ties!r}.")
        vectors = [_numbers("score", score), _numbers("time", time), _numbers("event", event)]
        shapes = [vector.shape for vector in vectors]
        subjects = vectors[0].size
        if not subjects or any(shape not in ((subjects,), (subjects, 1)) for shape in shapes):
            raise ModelError(
                "In cox: score, time and event must be vectors of one length, but have shapes "
                f"{', '.join(map(str, shapes))}."
            )
        super().__init__(*vectors, float(ties == "efron"))

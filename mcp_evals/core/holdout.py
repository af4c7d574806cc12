"""Which cases an eval holds out."""

from hashlib import blake2b


def place_of(case_id: str, purpose: bytes) -> float:
    """A number from 0 to 1 that the id decides. Those of two purposes are independent."""
    digest = blake2b(case_id.encode(errors="backslashreplace"), digest_size=6, person=purpose).digest()
    return int.from_bytes(digest, "big") / (1 << 48)


def is_held_out(case_id: str, share: float | None) -> bool:
    """A case stays on its side as others are added or removed, and a larger share only adds to the set."""
    return bool(share and place_of(case_id, b"holdout") < share)

"""Pairs expected items with those that were found. `table[want][got]` says whether two of them fit."""


def in_order(table: list[list[bool]]) -> dict[int, int]:
    """The longest common subsequence, as the column that each matched row has."""
    rows, columns = len(table), len(table[0]) if table else 0
    longest = [[0] * (columns + 1) for _ in range(rows + 1)]
    for want in reversed(range(rows)):
        for got in reversed(range(columns)):
            with_both = longest[want + 1][got + 1] + table[want][got]
            longest[want][got] = max(with_both, longest[want + 1][got], longest[want][got + 1])
    matched: dict[int, int] = {}
    want = got = 0
    while want < rows and got < columns:
        if table[want][got]:
            matched[want] = got
            want, got = want + 1, got + 1
        elif longest[want][got + 1] >= longest[want + 1][got]:
            got += 1
        else:
            want += 1
    return matched


def in_any_order(table: list[list[bool]]) -> dict[int, int]:
    """A maximum matching, so that a loose expectation never takes the item that a strict one needs."""
    owners: dict[int, int] = {}

    def place(want: int, tried: set[int]) -> bool:
        fitting = [got for got, fit in enumerate(table[want]) if fit]
        for got in sorted(fitting, key=owners.__contains__):
            if got not in tried:
                tried.add(got)
                if got not in owners or place(owners[got], tried):
                    owners[got] = want
                    return True
        return False

    for want in range(len(table)):
        place(want, set())
    return {want: got for got, want in owners.items()}

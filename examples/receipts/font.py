"""The till's font: each character is 3 dots wide and 5 high, listed row by row."""

GLYPHS = {
    "0": "### #.# #.# #.# ###",
    "1": ".#. ##. .#. .#. ###",
    "2": "### ..# ### #.. ###",
    "3": "### ..# ### ..# ###",
    "4": "#.# #.# ### ..# ..#",
    "5": "### #.. ### ..# ###",
    "6": "### #.. ### #.# ###",
    "7": "### ..# ..# ..# ..#",
    "8": "### #.# ### #.# ###",
    "9": "### #.# ### ..# ###",
    ".": "... ... ... ... .#.",
    " ": "... ... ... ... ...",
}
DOT_PIXELS = 6
COLUMNS = 6


def dots(line: int, column: int) -> list[tuple[int, int]]:
    """The top left pixel of each dot of the character at that place."""
    left, top = 2 + 4 * column, 2 + 7 * line
    return [((left + x) * DOT_PIXELS, (top + y) * DOT_PIXELS) for y in range(5) for x in range(3)]


def inked(character: str) -> list[bool]:
    """Whether each dot of the character is printed."""
    return [mark == "#" for mark in GLYPHS[character].replace(" ", "")]

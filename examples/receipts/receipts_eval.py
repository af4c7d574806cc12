"""Extraction from a folder of images. Each scan's right answer is in the JSON file beside it."""

from receipt_reader import read_receipt

from mcp_evals import Dataset, Eval, scorers

Eval(
    "receipts",
    data=Dataset.from_folder("scans", glob="*.png", expected=".json"),
    task=read_receipt,
    scorers=[scorers.field_match()],
)

"""The documents that an application answers from, and the quotes that cases take from them."""

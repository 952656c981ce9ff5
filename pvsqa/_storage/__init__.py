"""The files that users keep: saved results and journals. Every later release must open them."""

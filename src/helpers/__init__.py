"""What only the notebooks need: the page (`book`), the paper's `analysis` and `figures`, and the `chapters`.

What a user would call is in the library, `coarse_defaults`.
"""

"""The book: read the data, execute the notebooks, render them, and move the result into place."""

"""`Counts` become a `Fit`, by the exact engine or by NUTS. Saved fits and parallel work are here too."""

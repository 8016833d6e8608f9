"""Plain answers about a series: `evidence` weighs the models, and `judge` makes the `Verdict`."""

"""Several segments together: `model`, its `sampling`, what it says of the `history`, and its `futures`."""

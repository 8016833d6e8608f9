"""A file for each chapter that needs one: its own figures, checks and sentences."""

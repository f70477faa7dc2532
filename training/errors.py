"""What training raises."""


class TrainingError(Exception):
    """One line with the cause and the way out."""

"""What cancels tones that move: by their speed in `canceller`, and by a shaft's angle in `learner`."""

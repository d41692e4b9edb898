"""The adaptive canceller of tones whose speed is measured or tracked."""

"""The controller file, pickles, and every migration from an earlier release."""

"""The learner of a ripple that is tied to a shaft's angle."""

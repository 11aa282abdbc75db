"""Features to answers: selection, learners, validation and the bundle."""

"""One fit of the chain, the selection and the learner."""

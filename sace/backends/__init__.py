"""The ways to run a step. `protocol` says what each provides, and `sampling.layout` chooses one."""

"""`live`, the default model. docs/method.md has its equations.

Read `model` (the declaration), `stages/fit` (how it is learned), `forecast` (the distribution of a reading),
`outlook` (a forecast from one origin) and `fitted` (draws and checks), in that order.
"""

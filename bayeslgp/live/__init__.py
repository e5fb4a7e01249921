"""`live`, the default model. docs/method.md has its equations.

Read it in this order:

1. The declaration: `model`, `covariances` and `tuning`.
2. How it is learned: `stages/fit`, which calls the other stages in turn.
3. What is saved: `state`, `effects` and `response/functions`.
4. The law of a reading: `forecast`, which calls `past`, `traffic`, `features` and `response/law`.
5. Draws and checks: `learner` and `simulate`.
"""

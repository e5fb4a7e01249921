"""The method of Le, Oentaryo, Liu and Lau (2017), and its two baselines.

Read `model` and `covariances` (the declaration), `cells` and `learner` (the stages and the law), then `state`.
"""

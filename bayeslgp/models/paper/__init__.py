"""The method of Le, Oentaryo, Liu and Lau (2017). Read `model`, `cells` and `forecaster`, in that order."""

"""What every model's learner is made of. These need PyMC, and hold no tuned number."""

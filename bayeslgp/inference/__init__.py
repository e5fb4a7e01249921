"""MAP, NUTS and the executors that run them."""

"""Max-linear models, and the Smith model as one of them."""

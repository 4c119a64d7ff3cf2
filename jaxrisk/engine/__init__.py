"""The block loop, its running sums and the results made from them."""

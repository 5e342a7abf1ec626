"""Other programs on the Ising quench. Each is optional: ask its module whether it is `available()`."""

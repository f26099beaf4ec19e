"""How an application states its options, once for `make`, `solve` and `sdpcli.problems`."""

"""Prints the generating vector of ext/lattice.h.

Component by component, it keeps the random odd candidate whose worst-case error, for product
weights, is closest to the best over all the embedded rules of 2^6 to 2^16 points.
"""

import numpy as np

SIZE, DIMENSIONS, CANDIDATES = 2**16, 64, 600


def main() -> None:
    rng = np.random.default_rng(0)
    index = np.arange(SIZE, dtype=np.uint16)
    bernoulli = 2 * np.pi**2 * ((index / SIZE) ** 2 - index / SIZE + 1 / 6)
    vector, product = [1], 1 + 0.3 * bernoulli
    for dimension in range(2, DIMENSIONS + 1):
        candidates = 2 * rng.integers(SIZE // 2, size=CANDIDATES, dtype=np.uint16) + 1
        weight = 0.3 / dimension**1.5
        errors = []
        for candidate in candidates:
            terms = product * (1 + weight * bernoulli[index * candidate])
            errors.append([terms[:: 2**skip].mean() - 1 for skip in range(11)])
        best = candidates[(errors / np.min(errors, axis=0)).max(axis=1).argmin()]
        product *= 1 + weight * bernoulli[index * best]
        vector.append(int(best))
    print(vector)


if __name__ == "__main__":
    main()

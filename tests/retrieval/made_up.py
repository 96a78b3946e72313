"""Words and vectors that are made up, so that they give nothing away."""

import numpy as np

DIMENSION = 256
QUERY = np.eye(DIMENSION)[0]


def at_cosines(cosines, families=None, within=0.99):
    """Vectors with these cosines to the query. Only those of one family are near each other."""
    noise = np.random.default_rng(0).normal(size=(2, len(cosines), DIMENSION - 1))
    rest = noise[0] if families is None else within**0.5 * noise[1][families] + (1 - within) ** 0.5 * noise[0]
    rest *= (np.sqrt(1 - np.square(cosines)) / np.linalg.norm(rest, axis=1))[:, None]
    return np.column_stack([cosines, rest])


def made_up_word(chance):
    return "".join(chance.choice("bdgklmnprtv") + chance.choice("aiou") for _ in range(3))

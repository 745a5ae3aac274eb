"""A study: contenders × files × horizons × seeds on the same origins, with the tables of a paper."""

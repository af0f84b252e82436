"""Slicing by dependence, against SciPy's search of the same graph."""

from random import Random

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from dlpost.logic.dependence import linked


def test_links_reach_what_a_search_of_their_graph_reaches():
    random = Random(0)
    for _ in range(30):
        links = [(random.sample(range(20), 2), random.sample(range(20), 2)) for _ in range(8)]
        graph = np.zeros((20, 20))
        for sources, targets in links:
            graph[np.ix_(sources, targets)] = 1
        assert linked([0], links) == set(breadth_first_order(graph, 0)[0])

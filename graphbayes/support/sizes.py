"""The sizes at which one way of computing gives way to another, each with its reason.

`model.route.choose_route` makes the route of a fit from them. Times are those of one core.
"""

#: A graph of up to so many nodes is *small*: its Laplacian can be decomposed in about ten seconds.
DENSE_NODES = 4000
#: Up to here that takes a tenth of a second, and nothing else is worth considering.
QUICK_NODES = 1000
#: Up to here the nodes' variances can be summed one by one. Above, their mean is estimated.
TRACE_NODES = 4000
#: A matrix with so few entries is factorised in an instant, however it fills in.
QUICK_ENTRIES = 25_000

#: Up to so many labels, even the smoothest priors are sampled in seconds.
FEW_LABELS = 100
#: Up to so many labels, integrating f out is quicker than sampling it on any graph.
COLLAPSED_LABELS = 3000
#: The collapsed sampler's Hamiltonian motion reads a matrix over the labels, of 0.5 GiB here.
BOUNCING_LABELS = 8000
#: The approximation factorises such a matrix in every round. Above this, iteration is quicker.
DENSE_LABELS = 1600
#: Numbers and counts need fewer rounds, and their intervals gain more from exact variances.
DENSE_VALUES = 3500

#: The labels whose differences set the prior's scale. Each costs a solve on a large graph.
SCALE_LABELS_SMALL, SCALE_LABELS_LARGE = 1000, 64
#: BYM2's scale costs a solve for each node. A large graph gets as many solves as read so many
#: entries, and at least this number, which finds the scale to about 1%.
SCALING_ENTRIES, SCALING_NODES = 10**8, 256
#: Up to here NUTS is quicker on a field's eigenvectors than on its nodes.
WHITENED_NODES = 300
#: The labels on which Laplacians are compared, and those on which the features are weighed.
#: Each candidate costs solves for each label, and 400 chose no better.
SEARCH_LABELS, FEATURE_LABELS = 256, 1000
#: The labels on which networks are weighed.
NETWORK_LABELS = 500
#: A graph with more entries than this is searched on a part, if that holds enough labels.
SEARCH_ENTRIES, REGION_LABELS = 2_500_000, 120
#: On a large graph, the eigenvectors for a greater rank would take minutes to find.
SEARCH_RANK = 512

#: Bytes for the draws of f and the soft labels. Beyond this, most nodes' draws are thinned.
DRAW_BYTES = 512 * 2**20
#: Bytes for keeping a solve for each label. Beyond this, solves are repeated instead.
ARRAY_BYTES = 512 * 2**20


def is_small(nodes: int) -> bool:
    return nodes <= DENSE_NODES

def choose_prior(*a):
    raise NotImplementedError


def choose_rank(*a):
    raise NotImplementedError

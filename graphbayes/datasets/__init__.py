"""Example graphs with some labels hidden: the paper's experiments and the karate club."""

from graphbayes.datasets.dataset import Dataset
from graphbayes.datasets.real import karate, mnist, yeast
from graphbayes.datasets.simulated import path, small_world

__all__ = ["Dataset", "karate", "mnist", "path", "small_world", "yeast"]

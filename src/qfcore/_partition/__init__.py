"""Partitions of quadratic and bilinear forms (Garthwaite and Koch, 2016)."""

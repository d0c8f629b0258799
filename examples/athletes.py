"""Which measurements set female and male athletes apart, and how sure is that?

This is the example of Garthwaite and Koch (2016, Section 5.2).
"""

import qfcore as qf

athletes = qf.datasets.athletes().drop(columns="sport").set_index("sex")

# Each pair is so collinear that only its sum and its difference can be told apart.
pairs = [("Hg", "Hc"), ("Bfat", "SSF")]
result = qf.hotelling(athletes.loc["female"], athletes.loc["male"], rotation=pairs)
boot = qf.bootstrap(result, 100_000, rng=1)
print(boot)

qf.export(boot, "athletes.rds")
print('\nWrote athletes.rds. In R: readRDS("athletes.rds")$contributions')

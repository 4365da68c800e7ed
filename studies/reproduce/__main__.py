import sys
import warnings

import adaptis as ais

from . import applications, blocking, chains, thesis, waits

PARTS = [
    thesis.exponential_examples,
    thesis.overflow_families,
    thesis.overflow_tuning,
    thesis.cut_method,
    blocking.erlang_figures,
    blocking.call_admission,
    waits.mm1_tables,
    waits.priority_queue,
    applications.link_delays,
    applications.credit_risk,
    applications.t_copula,
    applications.cantilever_explained,
    applications.simpy_model,
    chains.markov_chains,
    chains.yeast_confirmed,
]

warnings.simplefilter("ignore", ais.AdaptisWarning)  # the tables mark what is not reliable
parts = {part.__name__: part for part in PARTS}
if unknown := set(sys.argv[1:]) - parts.keys():
    raise SystemExit(f"There is no part {unknown.pop()!r}. Use any of: {', '.join(parts)}.")
for name in sys.argv[1:] or parts:
    parts[name]()
